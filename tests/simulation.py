"""Data simulated from each structure by formulas written out here, apart from the package's own."""

import numpy as np
import xarray as xr

STRUCTURES = ("additive", "multiplicative", "cfm", "joint-k", "acfm")


def simulate(structure, seed, populations=4, ages=10, years=25, exposure=30_000.0, dispersion=1.0):
    """The data, and the true parameters on the reported constraints."""
    rng = np.random.default_rng(seed)
    coords = {
        "population": [f"P{number}" for number in range(populations)],
        "age": 65 + np.arange(ages),
        "year": 1990 + np.arange(years),
    }

    def labelled(values, *dims):
        return xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims)

    def zero_sum(spread, *dims):
        values = labelled(rng.normal(0, spread, [len(coords[dim]) for dim in dims]), *dims)
        return values - values.mean(dims[-1])

    drift, sigma = -0.02 * ages, 0.02 * ages
    kt = labelled(rng.normal(drift, sigma, years).cumsum(), "year")
    kt = kt - kt.mean()
    ax = labelled(-4.2 + 0.1 * np.arange(ages), "age")
    bx = (1 + labelled(np.linspace(0.3, -0.3, ages), "age") + zero_sum(0.1, "age")) / ages
    truth = {"kt": kt, "drift": drift, "sigma": sigma}
    if structure == "additive":
        truth["Ii"] = zero_sum(0.2, "population")
        predictor = ax + bx * kt + truth["Ii"]
    elif structure == "multiplicative":
        truth["Ii"] = 1 + zero_sum(0.2, "population")
        predictor = ax + bx * kt * truth["Ii"]
    else:
        ax = ax + zero_sum(0.15, "population", "age")
        if structure == "joint-k":
            bx = bx + (zero_sum(0.1, "population", "age") + zero_sum(0.1, "population")) / ages
        predictor = ax + bx * kt
    if structure == "acfm":
        follows = labelled(np.arange(populations) > 0, "population")
        own = rng.normal(0, 0.025 * ages, (populations, years + 30))
        for year in range(1, years + 30):
            own[:, year] += 0.8 * own[:, year - 1]
        own = labelled(own[:, 30:], "population", "year")
        truth["kti"] = (own - own.mean("year")) * follows
        truth["bxi"] = (1 + zero_sum(0.12, "population", "age") * follows) / ages
        predictor = predictor + truth["bxi"] * truth["kti"]
    rates = np.exp(predictor).broadcast_like(xr.Dataset(coords=coords)).transpose(*coords)
    deaths = dispersion * rng.poisson(rates * exposure / dispersion)
    data = xr.Dataset({"deaths": rates.copy(data=deaths), "exposure": xr.full_like(rates, exposure)})
    return data.assign_attrs({"total": "P0"} if structure == "acfm" else {}), xr.Dataset(
        {**truth, "ax": ax, "bx": bx, "rates": rates}
    )


def inside(draws, truth, level):
    """Whether each true value lies in the equal-tailed interval of its draws."""
    lower, upper = draws.quantile([(1 - level) / 2, (1 + level) / 2], ["chain", "draw"])
    return ((lower <= truth) & (truth <= upper)).values[(upper > lower).values]
