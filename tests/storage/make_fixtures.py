"""Write the files that every later release must open, with the figures that each held when it was saved.

    python tests/storage/make_fixtures.py

Run it just before a format is first released, once under PyMC 5 and once under PyMC 6.
It never replaces a folder. An argument names another folder to write to.
"""

import json
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np

import bayesmort as bm
from bayesmort.models.base import CLASSES
from bayesmort.storage.netcdf import FORMAT_VERSION

_MOST_FIGURES = 50


def figures(result):
    """What a user reads off a result, without anything that is simulated anew."""
    if isinstance(result, bm.Fit):
        return {
            "model": result.model.name,
            "seed": result.seed,
            "deviance": result.deviance,
            "rates": result.rates.isel(chain=-1, draw=-1, age=[0, -1], year=[0, -2, -1])
            .values.ravel()
            .tolist(),
        }
    if isinstance(result, bm.Scheme):
        return {
            "ratio": result.ratio.isel(chain=-1, draw=-1).values.ravel().tolist(),
            "expected": result.actual_to_expected("population")["expected"].tolist(),
            **figures(result.forecast),
        }
    if isinstance(result, bm.Forecast):
        cohort = result.cohort(1950, conversion="constant-force", last_age=65).qx.sel(age=[61, 62, 63])
        observed = result.predictive.isel(chain=-1, draw=-1, age=0).values.ravel().tolist()
        return {
            "dynamics": result.dynamics,
            "weights": result.weights.to_dict(),
            "rates": result.summary()["upper_95"].tolist()[::5][:_MOST_FIGURES],
            # A scheme's sampling noise is not stored.
            "predictive": [] if hasattr(result, "reference") else observed,
            "past and future": cohort.isel(chain=0, draw=slice(4), population=0).values.ravel().tolist(),
            "indices": [index.mean().item() for index in result.indices.values()],
        }
    scores = result.scores(stacked=True)[["mse", "mape", "crps", "coverage_80", "interval_score_95"]]
    values = {}
    with suppress(bm.DataError):  # Version 1 has none.
        values = {of: result.scores(of=of)["crps"].tolist() for of in ("life_expectancy", "annuity")}
    return {
        **values,
        "scores": scores.values.ravel().tolist(),
        "weights": result.weights.to_dict(),
        "parameters": result.parameters("mine", 2)["mean"].tolist(),
    }


def results(every_model):
    denmark = bm.datasets.load("denmark").sel(age=slice(60, 65), year=slice(2003, 2012))
    few = {"seed": 1, "chains": 2, "draws": 5, "progress": False}
    model = bm.models.CFM(priors={"drift": bm.Prior("Normal", mu=-0.1, sigma=0.2)}, link="logit")
    fit = bm.fit(denmark, model, shock_years=[2011], **few)
    yield "fit", fit
    yield "forecast", fit.forecast(3, dynamics=(0, 1, 0), exposure=20_000)
    models = {"mine": model, "naive": "naive", "gp": "gp"}
    cv = bm.cross_validate(denmark, models, train=8, horizon=1, method="laplace", **few)
    yield "cross-validation", cv
    yield "stacked", cv.stack(3, draws=12, progress=False)
    # With this many ages, the basis is not capped by their number.
    wide = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(2003, 2012))
    gp = bm.fit(wide, "gp", shock_years=[2011], **few)
    yield "gp", gp
    assumed = {"shock_half_life": 2, "shock_probability": 0.1, "long_term_rate": {60: 0.02, 65: 0.01}}
    yield "assumed", gp.forecast(3, **assumed).with_loading({60: -0.2, 89: 0})
    members = denmark.assign(deaths=np.round(denmark["deaths"] / 12), exposure=denmark["exposure"] / 10)
    members = members.sel(year=slice(2008, None))
    scheme = bm.fit_experience(members, fit.forecast(3), **few)
    yield "scheme", scheme
    yield "scheme-forecast", scheme.forecast.with_loading(0.1)
    table = bm.tables.TrendTable(np.geomspace(0.008, 0.013, 6), 0.02, ages=range(60, 66), base_year=2010)
    yield "scheme-on-a-table", bm.fit_experience(members, table, **few)
    if every_model:
        us = bm.datasets.load("us").sel(age=slice(60, 65), year=slice(1998, 2007))
        yield "probabilities", bm.fit(us, method="mle", seed=1)
        for name in CLASSES:
            yield f"model-{name}", bm.fit(denmark, name, method="laplace", **few)


if __name__ == "__main__":
    pymc = metadata.version("pymc").split(".")[0]
    folder = Path(__file__).parent / f"version_{FORMAT_VERSION}" / f"pymc{pymc}"
    folder = Path(sys.argv[1]) if sys.argv[1:] else folder
    folder.mkdir(parents=True)
    lines = []
    for name, result in results(every_model=pymc == "5"):
        result.save(folder / f"{name}.nc")
        lines.append(f'"{name}": {json.dumps(figures(result))}')
    (folder / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
