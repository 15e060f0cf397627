"""Write the files that every later release must open, with the figures that each held when it was saved.

    python tests/storage/make_fixtures.py

Run it once under PyMC 5 and once under PyMC 6. Once a format version is released, its files never change.
"""

import json
import shutil
from importlib import metadata
from pathlib import Path

import bayesmort as bm
from bayesmort.models.base import CLASSES
from bayesmort.storage.netcdf import FORMAT_VERSION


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
    if isinstance(result, bm.Forecast):
        cohort = result.cohort(1950, conversion="constant-force").qx.sel(age=[61, 62, 63])
        return {
            "dynamics": result.dynamics,
            "weights": result.weights.to_dict(),
            "rates": result.summary()["upper_95"].tolist()[::5],
            "predictive": result.predictive.isel(chain=-1, draw=-1, age=0).values.ravel().tolist(),
            "past and future": cohort.isel(chain=0, draw=slice(4), population=0).values.ravel().tolist(),
            "indices": [index.mean().item() for index in result.indices.values()],
        }
    scores = result.scores(stacked=True)[["mse", "mape", "crps", "coverage_80", "interval_score_95"]]
    return {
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
    models = {"mine": model, "naive": "naive"}
    cv = bm.cross_validate(denmark, models, train=8, horizon=1, method="laplace", **few)
    yield "cross-validation", cv
    yield "stacked", cv.stack(3, draws=12, progress=False)
    if every_model:
        us = bm.datasets.load("us").sel(age=slice(60, 65), year=slice(1998, 2007))
        yield "probabilities", bm.fit(us, method="mle", seed=1)
        for name in CLASSES:
            yield f"model-{name}", bm.fit(denmark, name, method="laplace", **few)


if __name__ == "__main__":
    pymc = metadata.version("pymc").split(".")[0]
    folder = Path(__file__).parent / f"version_{FORMAT_VERSION}" / f"pymc{pymc}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    lines = []
    for name, result in results(every_model=pymc == "5"):
        result.save(folder / f"{name}.nc")
        lines.append(f'"{name}": {json.dumps(figures(result))}')
    (folder / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
