"""Describe the public interface of whichever bayesmort is imported, as one line of JSON for each item.

    python tests/interface/describe.py > tests/interface/RELEASE.json

Run it just before a release. Once released, a description never changes.
"""

import argparse
import inspect
import json
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main, parser

REQUIRED = "<required>"
SAVED = Path(__file__).parents[1] / "storage"
# Users receive these, and never construct them.
RESULTS = ("Fit", "Forecast", "CrossValidation", "Scheme")
# What `**options` passed on, with the defaults, so that a signature may spell them out.
_TABLE = {"conversion": None, "closure": "kannisto", "last_age": None}
_ROWS = {"populations": None, "from_age": None, **_TABLE}
PASSED_ON = {
    "Forecast.cohort": _ROWS,
    "Forecast.period": _ROWS,
    "Forecast.improvement_table": _ROWS,
    "value_book": {"past": "fitted", **_TABLE},
}


def signature(function, passed_on=None):
    """The positional names in order, each name's default, and whether any other keyword is taken."""
    described = {"positional": [], "defaults": {}}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            if passed_on is None:
                described["any keyword"] = True
            described["defaults"] |= {key: repr(value) for key, value in (passed_on or {}).items()}
        elif name != "self" and parameter.kind is not parameter.VAR_POSITIONAL:
            required = parameter.default is parameter.empty
            described["defaults"][name] = REQUIRED if required else repr(parameter.default)
            if parameter.kind is not parameter.KEYWORD_ONLY:
                described["positional"].append(name)
    return described


def members(path, kind, names):
    for name in names:
        member = getattr(kind, name, None)
        if inspect.isroutine(member) and callable(member):
            yield f"{path}.{name}()", signature(member, PASSED_ON.get(f"{path}.{name}"))
        elif path not in RESULTS:  # Their attributes are read off instances.
            yield f"{path}.{name}", []


def public(thing):
    """The members that have no underscore, and that are not marked as being for the other packages alone."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = (name for name in dir(thing) if not name.startswith("_"))
    return [name for name in names if ":meta private:" not in (getattr(kind, name, None).__doc__ or "")]


def names():
    for module in (bm, bm.datasets, bm.hedges, bm.models, bm.plot, bm.tables):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}".removeprefix("bayesmort."), getattr(module, name)
            if inspect.isfunction(thing):
                yield f"{path}()", signature(thing, PASSED_ON.get(path))
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                yield (
                    f"{path} is a",
                    [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"],
                )
            elif inspect.isclass(thing):
                if name not in RESULTS:
                    yield f"{path}()", signature(thing)
                # The methods of models and their terms are the fitting machinery's, and are not documented.
                if module is not bm.models and thing is not bm.Prior:
                    yield from members(path, thing, public(thing))
                elif getattr(thing, "name", "unnamed") != "unnamed":
                    yield f"{path}.name", [thing.name]


def layout(result):
    """The labels by which a program picks values out of a result."""
    if isinstance(result, pd.DataFrame):
        return [*(f"index {name}" for name in result.index.names if name), *map(str, result.columns)]
    if isinstance(result, pd.Series):
        return list(result.index)
    if isinstance(result, xr.DataArray):
        return [*result.dims, *sorted(f"coordinate {name}" for name in result.coords)]
    if isinstance(result, xr.Dataset):
        return sorted(f"{name}({', '.join(variable.dims)})" for name, variable in result.variables.items())
    return [type(result).__name__]


def results(data):
    few = {"method": "mle", "seed": 1, "progress": False}
    fit = bm.fit(data, "cfm", **few)
    forecast = fit.forecast(36, draws=20)
    cv = bm.cross_validate(data, "cfm", train=10, horizon=2, **few)
    life, table = forecast.cohort(1948), bm.tables.PeriodTable([0.1, 0.2, 1], range(60, 63))
    lives = pd.DataFrame({"age": [70], "amount": 1, "population": "Denmark_male"})
    book = bm.value_book(lives, forecast, 0.02)
    held = {"fit": fit, "forecast": forecast, "cv": cv, "life": life, "book": book}
    scheme, assumed = (bm.load(SAVED / f"version_2/pymc5/{name}.nc") for name in ("scheme", "assumed"))
    records, members_in_force = bm.datasets.simulated_scheme(100)
    held |= {"diagnostics": fit.diagnostics, "fold": cv.folds[0], "scheme": scheme}
    held |= {"scheme.forecast": scheme.forecast, "hedge": book.hedge(bm.hedges.IndemnitySwap())}
    held["comparison"] = bm.compare_bases(lives, {"ours": forecast, "light": {"stress": 0.1}}, 0.02)
    for label, result in held.items():
        for name in public(result):
            if inspect.ismethod(getattr(result, name)):
                if not isinstance(result, bm.Forecast) and not hasattr(bm, type(result).__name__):
                    yield from members(label, type(result), [name])
            else:
                # ArviZ's container differs between its versions.
                yield f"{label}.{name}", [] if name == "idata" else layout(_plain(getattr(result, name)))
    sampled = bm.load(SAVED / "version_1/pymc5/fit.nc")
    calls = {
        "datasets.load": data,
        "fit.summary": sampled.summary(),
        "fit.idata": xr.Dataset(sampled.idata["sample_stats"].data_vars),
        "fit.parameters": fit.parameters("first"),
        "fit.replicate": fit.replicate(2),
        "forecast.summary": forecast.summary(),
        "forecast.summary of indices": forecast.summary(of="indices"),
        "forecast.uncertainty": forecast.uncertainty(),
        "forecast.improvement_table": forecast.improvement_table(),
        "cv.scores": cv.scores(),
        "cv.scores by": cv.scores(["age", "population", "fold", "horizon", "year"]),
        "cv.compare": cv.compare(),
        "cv.predictions": cv.predictions(),
        "cv.parameters": cv.parameters("cfm", 1),
        "life.annuity": life.annuity(65, 0.02),
        "life.expectancy": life.expectancy([65, 70]),
        "life.commutation": life.commutation(0.02),
        "table.qx": table.qx(period=2000),
        "tables.list": bm.tables.list(),
        "book.summary": book.summary(),
        "book.summary rows": book.summary().T,
        "risk_summary": bm.risk_summary(life.annuity(65, 0.02)),
        "accuracy": bm.accuracy(data["deaths"], data["deaths"] + 1),
        "gp.posterior": bm.fit(data, "gp", **few).posterior,
        "forecast.excess": assumed.excess(),
        "forecast.excess by year": assumed.excess(by="year"),
        "forecast.assumptions": pd.Series(forecast.assumptions),
        "cv.predictions of an annuity": cv.predictions(of="annuity"),
        "simulated_scheme records": records,
        "simulated_scheme members": members_in_force,
        "experience_data": bm.experience_data(records, start="2005-01-01", end="2012-12-31", amounts=True),
        "scheme.actual_to_expected": scheme.actual_to_expected("age"),
        "scheme.summary": scheme.summary(),
        "book.by": book.by("population"),
        "book.interest_sensitivity": book.interest_sensitivity(),
        "book.one_year": book.one_year(),
        "book.capital": book.capital(),
        "book.capital rows": book.capital().T,
        "book.variance_split": book.variance_split(),
        "book.variance_split rows": book.variance_split().T,
    }
    yield from ((f"result of {name}", layout(result)) for name, result in calls.items())


def _plain(value):
    """Internal classes may be renamed, and a subclass of a built-in type may stand for it."""
    if isinstance(value, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        return value
    kinds = (bool, int, float, str, tuple, list, dict)
    return next((kind() for kind in kinds if isinstance(value, kind)), None)


def flags():
    for command, reader in parser._build()[1].items():
        for action in reader._actions:
            for flag in action.option_strings or [action.metavar]:
                default = REQUIRED if action.required else repr(action.default)
                form = [f"default {default}", f"nargs {action.nargs}", *sorted(action.choices or ())]
                repeats = isinstance(action, argparse._AppendAction)
                yield f"bayesmort {command} {flag}", form + ["repeatable"] * repeats
        required = [" ".join(a.option_strings) or a.metavar for a in reader._actions if a.required]
        yield f"bayesmort {command} requires", [" ".join(required)]


def files(data):
    """The files that `run`, `value` and `experience` write, and the columns of their tables."""
    with tempfile.TemporaryDirectory() as name, mock.patch("matplotlib.figure.Figure.savefig"):
        folder = Path(name)
        data[["deaths", "exposure"]].reset_coords(drop=True).to_dataframe().to_csv(folder / "data.csv")
        (folder / "book.csv").write_text("age,amount,population\n70,1,Denmark_male\n")
        bm.datasets.simulated_scheme(100)[0].to_csv(folder / "records.csv", index=False)
        study = ["--start", "2005-01-01", "--end", "2012-12-31", "--horizon", 1, "--draws", 20]
        commands = {
            "run": [
                folder / "data.csv",
                "--model",
                "cfm",
                "--method",
                "mle",
                "--train",
                10,
                "--cv-horizon",
                2,
            ],
            "value": [folder / "book.csv", folder / "run" / "fit.nc", "--interest", 0.02, "--draws", 20],
            "experience": [folder / "records.csv", folder / "run" / "fit.nc", *study],
        }
        for command, words in commands.items():
            main([command, *map(str, words), "--quiet", "--seed", "1", "--out", str(folder / command)])
            for path in sorted((folder / command).iterdir()):
                yield f"file {command}/{path.name}", list(pd.read_csv(path)) if path.suffix == ".csv" else []


def describe():
    data = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(2001, 2012))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict([*names(), *results(data), *flags(), *files(data)])


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in describe().items()) + "\n}")
