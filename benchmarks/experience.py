"""How well a scheme's experience is fitted and forecast, and how fast its records are counted.

python benchmarks/experience.py schemes [--count 100]     coverage on simulated schemes
python benchmarks/experience.py pensioners FOLDER         the UK pensioners, and the priors learned from them
python benchmarks/experience.py annuitants FOLDER         the Canadian annuitants, from their records
python benchmarks/experience.py records [--count 1000000] the time to count records

FOLDER holds experience/dd.cmi.pens.rda, experience/canlifins.rda and hmd/.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
import xarray as xr
from scipy import special

import bayesmort as bm
from bayesmort.experience.model import RHO, SCALES
from bayesmort.models.time_series import ar1_random

DRAWS = ["chain", "draw"]
STUDY = {"start": "2005-01-01", "end": "2012-12-31"}
QUIET = {"progress": False, "cores": 1}


def days(years):
    return np.rint(years * 365.25).astype("timedelta64[D]")


def simulate_records(rng, lives, rates):
    """Pensioners who are in force in 2005 or retire later, and die at `rates` (sex, age from 55, year)."""
    sex, age = rng.integers(2, size=lives), rng.triangular(55, 60, 92, lives)
    left, death, steps = rng.exponential(size=lives), np.full(lives, np.nan), 12
    entry = np.maximum(60 - age, 0) // (1 / steps) / steps
    for step in range(8 * steps):
        now = (step + 0.5) / steps
        force = rates[sex, np.minimum(age + now - 55, rates.shape[1] - 1).astype(int), int(now)] * (
            now > entry
        )
        dies = (left > 0) & (left <= force / steps)
        death[dies] = (step + left[dies] / force[dies] * steps) / steps
        left -= force / steps
    start = np.datetime64(STUDY["start"])
    return pd.DataFrame(
        {
            "id": np.arange(lives),
            "sex": np.array(["F", "M"])[sex],
            "date_of_birth": start - days(age),
            "entry_date": start + days(entry),
            "exit_date": start + days(death),
            "died": np.isfinite(death),
            "amount": rng.lognormal(9, 0.8, lives).round(2),
        }
    )


def annuity(rates):
    """1 a year in advance at 2%, from central rates along the last axis."""
    return 1 + np.exp(-(rates + np.log(1.02)).cumsum(-1)).sum(-1)


def schemes(count):
    """The 95% interval of the annuity of a man of 65 in the scheme, over the nation's."""
    nation = bm.datasets.load("denmark").sortby("sex").sel(age=slice(55, 98), year=slice(1985, None))
    forecast = bm.fit(nation, "cfm", method="laplace", draws=250, chains=2, seed=1).forecast(34)
    observed = (nation["deaths"] / nation["exposure"]).sel(year=slice(2005, None)).values
    ahead = xr.DataArray(np.arange(34), dims="ahead")

    def cohort(rates):
        return rates.isel(population=1).sel(age=65 + ahead, year=2013 + ahead).values.reshape(-1, 34)

    national, rows = cohort(forecast.rates), []
    for drifting in (False, True):
        for lives in (500, 4_000, 50_000):
            found = []
            for seed in range(count):
                rng = np.random.default_rng([seed, lives, drifting])
                ratio = rng.uniform(0.7, 1.2) * np.exp(rng.uniform(-0.01, 0.01) * (nation["age"].values - 75))
                drift = ar1_random(RHO, SCALES["sigma_walk"], rng, (42,)) + rng.normal(
                    0, SCALES["sigma_annual"], 42
                )
                drift = np.exp(drifting * (drift - drift[:8].mean()))
                records = simulate_records(rng, lives, observed * ratio[:, None] * drift[:8])
                experience = bm.experience_data(records, **STUDY)
                scheme = bm.fit_experience(
                    experience, forecast, seed=seed, chains=2, draws=500, tune=100, **QUIET
                )
                future, result = (
                    national[rng.integers(len(national))],
                    {"converged": scheme.diagnostics.converged},
                )
                in_study = scheme.ratio.isel(population=1).sel(age=65 + ahead).values.reshape(-1, 34)
                for name, rates, true in (
                    ("study", national * in_study, ratio[10:]),
                    ("forecast", cohort(scheme.forecast.rates), ratio[10:] * drift[8:]),
                ):
                    lower, upper = np.quantile(annuity(rates) / annuity(national), [0.025, 0.975])
                    result[f"{name} holds"] = lower <= annuity(future * true) / annuity(future) <= upper
                    result[f"{name} width"] = upper - lower
                found.append(result)
            rows.append({"truth drifts": drifting, "lives": lives, **pd.DataFrame(found).mean()})
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def pensioners(folder):
    """Fitted to 1983-1995, and scored on the deaths of 1996-2003 at ages 60-99."""
    scheme = bm.read(folder / "experience" / "dd.cmi.pens.rda").sel(age=slice(50, 99))
    nation = bm.datasets.load("england_wales").sel(age=slice(50, 99))
    forecast = bm.fit(nation.sel(year=slice(1995)), "lc", seed=1, **QUIET).forecast(8)
    wide = dict.fromkeys(SCALES, bm.Prior("LogNormal", mu=np.log(0.03), sigma=1.5))
    learned = {}
    for last in (1995, 2003):
        whole = bm.fit(nation.sel(year=slice(last)), "lc", method="mle").forecast(1, draws=100)
        fitted = bm.fit_experience(
            scheme.sel(age=slice(60, 94), year=slice(last)), whole, priors=wide, seed=1, **QUIET
        )
        learned[last] = {name: fitted.posterior[name].median().item() for name in SCALES}
    print(pd.DataFrame(learned).round(3), "\n")

    early = {
        name: bm.Prior("LogNormal", mu=np.log(scale), sigma=0.5) for name, scale in learned[1995].items()
    }
    fits = [
        bm.fit_experience(scheme.sel(year=slice(1995)), forecast, priors=each, seed=1, **QUIET)
        for each in (None, early)
    ]
    later = (nation["deaths"] / nation["exposure"]).sel(year=slice(1996, 2003)).values
    candidates = {
        "the nation's rates": forecast.rates,
        "one fixed ratio": forecast.rates * fits[0].actual_to_expected()["ratio"].item(),
        "the scheme's forecast": fits[0].forecast.rates,
        "with priors from 1983-1995": fits[1].forecast.rates,
        "given the nation's later rates": fits[0].forecast.rates / forecast.rates.values * later,
    }
    test, rng, rows = (
        scheme.sel(age=slice(60, None), year=slice(1996, None)).isel(population=0),
        np.random.default_rng(1),
        {},
    )
    actual = test["deaths"].values
    for name, rates in candidates.items():
        expected = (rates.sel(age=test["age"].values).values[:, :, 0] * test["exposure"].values).reshape(
            -1, *actual.shape
        )
        mean, phi = expected.mean(0), fits[0].dispersion.item()
        drawn = phi * rng.poisson(expected / phi)
        rows[name] = {
            "deviance": 2 * special.kl_div(actual, mean).sum(),
            "actual / forecast": actual.sum() / mean.sum(),
        }
        for level in (0.8, 0.95):
            for unit, axis in (("cells", ()), ("years", -2)):
                lower, upper = np.quantile(drawn.sum(axis), [(1 - level) / 2, (1 + level) / 2], axis=0)
                rows[name][f"{level:.0%} {unit}"] = (
                    (lower <= actual.sum(axis)) & (actual.sum(axis) <= upper)
                ).mean()
    print(pd.DataFrame(rows).T.round(3).to_string())


def annuitants(folder):
    """Against the United States. The file gives ages and durations, so the dates are counted from its end."""
    (couples,) = rdata.read_rda(folder / "experience" / "canlifins.rda").values()
    couples, end, lives = couples.drop_duplicates(), np.datetime64("1993-12-31"), []
    for sex in "MF":
        entry, died = (
            end - days(couples["AnnuityExpiredM"].to_numpy()),
            couples[f"IsDead{sex}"].to_numpy() == 1,
        )
        birth = entry - days(couples[f"EntryAge{sex}"].to_numpy())
        exit_ = entry + days(np.where(died, couples[f"DeathTime{sex}"], np.nan))
        columns = {"date_of_birth": birth, "entry_date": entry, "exit_date": exit_, "died": died}
        lives.append(pd.DataFrame({"id": np.arange(len(couples)), "sex": sex, **columns}))
    experience = bm.experience_data(pd.concat(lives, ignore_index=True), start="1988-12-29", end=end)
    nation = bm.read_hmd(folder / "hmd", ["USA"]).sel(age=slice(40, 99), year=slice(1970, 1993))
    forecast = bm.fit(nation, "cfm", method="laplace", draws=250, seed=1).forecast(40)
    scheme = bm.fit_experience(experience, forecast, seed=1, **QUIET)
    own, national = (each.cohort(1929).annuity(65, 0.02) for each in (scheme.forecast, forecast))
    ratio = own / national.sortby("sex").values
    print(
        scheme,
        "\nThe annuity at 65 over the nation's:",
        ratio.quantile([0.025, 0.5, 0.975], DRAWS).to_pandas(),
        sep="\n",
    )


def records(count):
    """CPU seconds, beside those that pandas takes to parse the same file."""
    rates = np.broadcast_to(0.005 * np.exp(0.1 * np.arange(50))[:, None], (2, 50, 8))
    frame = simulate_records(np.random.default_rng(1), count, rates)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "records.csv", index=False)
        for name, work in {
            "pandas.read_csv": lambda: pd.read_csv(path, parse_dates=[2, 3, 4]),
            "from a DataFrame": lambda: bm.experience_data(frame, **STUDY),
            "from a CSV file": lambda: bm.experience_data(path, **STUDY),
            "by amounts and band": lambda: bm.experience_data(frame, amounts=True, bands=[8000], **STUDY),
        }.items():
            started = time.process_time()
            work()
            print(f"{name:<20} {time.process_time() - started:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["schemes", "pensioners", "annuitants", "records"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--count", type=int)
    args = parser.parse_args()
    # The oldest simulated lives outlive the reference's ages, which every fit would report.
    warnings.filterwarnings("ignore", "The reference has rates for ages")
    counts = {"schemes": args.count or 100, "records": args.count or 1_000_000}
    globals()[args.part](counts.get(args.part, args.folder))
