"""Check the capital and the hedges on real data: python benchmarks/capital.py [CHECK]

refits    The one-year view against real refits on simulated next years. It fails if the two standard
          deviations differ by over 15%, or if the view takes as long as five refits.
richards  The capital for an English man of 70 by model, beside published run-off figures.
spread    Why cbd needs the most: the spread of its rates by age, and how its indices move together.
seeds     The stated Monte Carlo errors against the scatter between seeds.
schemes   An index hedge and an indemnity swap for simulated schemes of three sizes.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.hedges import IndemnitySwap, IndexSwap

MAN, INTEREST = pd.DataFrame({"age": [70], "amount": [1.0]}), 0.03
RICHARDS = {"lc": 6.28, "cbd": 6.22, "apc": 4.35}


def english_men(ages: slice, years: slice) -> xr.Dataset:
    return bm.datasets.load("england_wales").sel(age=ages, year=years)


def fitted(data: xr.Dataset, model: str, draws: int = 1000) -> bm.Fit:
    method = {} if model == "gp" else {"method": "laplace"}
    return bm.fit(data, model, draws=draws // 2, chains=2, seed=1, progress=False, **method)


def refits(models: list[str], count: int) -> bool:
    data, passed = english_men(slice(65, 89), slice(1987, None)), True
    year = int(data["year"][-1]) + 1
    for model in models or ["lc", "gp"]:
        forecast = fitted(data, model, 4000).forecast(20)
        result, start = bm.value_book(MAN, forecast, INTEREST), time.process_time()
        view = result.one_year().values.ravel()
        view_time, start = time.process_time() - start, time.process_time()
        published = forecast.predictive.sel(year=year).stack(path=("chain", "draw"))
        survival = forecast.cohort(year - 70).survival(70, 1).values.ravel()
        paths, values = np.arange(count) * len(view) // count, []
        for path in paths:
            new = data.isel(year=[-1]).assign_coords(year=[year])
            new["deaths"] = new["exposure"] * published.values[..., [path]]
            refit = fitted(xr.concat([data, new], "year", data_vars="minimal"), model, 400)
            annuity = refit.forecast(19, draws=1000).cohort(year - 70).annuity(71, INTEREST)
            values.append(1 + survival[path] * float(annuity.mean()) / (1 + INTEREST))
        cost, ratio = view_time * count / (time.process_time() - start), view.std() / np.std(values)
        print(
            f"{model}: sd {result.systematic_sd:.4f} over the run-off, {view.std():.4f} over one year, and "
            f"{np.std(values):.4f} from {count} refits (ratio {ratio:.2f}). On the refitted paths alone the "
            f"ratio is {view[paths].std() / np.std(values):.2f} and the correlation "
            f"{np.corrcoef(view[paths], values)[0, 1]:.2f}. Means {view.mean():.3f} and "
            f"{np.mean(values):.3f}. The view took the time of {cost:.2f} refits.",
            flush=True,
        )
        passed &= bool(abs(ratio - 1) < 0.15 and cost < 5)
    return passed


def richards(models: list[str], count: int) -> bool:
    data, rows = english_men(slice(50, 100), slice(None)), {}
    for model in models or ["lc", "cbd", "apc", "gp"]:
        fit = fitted(data, model)
        result = bm.value_book(MAN, fit.forecast(31, draws=10_000), INTEREST, frequency=12)
        table = 100 * result.capital()[["capital", "mcse"]] / result.best_estimate
        rows[model] = {"annuity": result.best_estimate, "Richards": RICHARDS.get(model)}
        rows[model] |= table.loc[["run-off", "one year", "stress"]].stack().to_dict()
        if model != "gp":
            classical = bm.fit(data, model, method="mle")
            for name, dynamics in (("classical walk", "random-walk"), ("classical ARIMA", (0, 1, 1))):
                forecast = classical.forecast(31, draws=10_000, seed=1, dynamics=dynamics)
                plain = bm.value_book(MAN, forecast, INTEREST, frequency=12)
                rows[model][name] = 100 * plain.capital().loc["run-off", "share"]
    print(pd.DataFrame(rows).round(2).to_string())
    return True


def spread(models: list[str], count: int) -> bool:
    data, ages, ahead = english_men(slice(50, 100), slice(None)), [60, 70, 80, 90, 95], 10
    logs = np.log(data["deaths"] / data["exposure"]).squeeze().rolling(age=5, center=True).mean()
    rows = {"past changes": (logs - logs.shift(year=ahead)).sel(age=ages).std("year")}
    for model in ("gp", "lc", "apc", "cbd"):
        fit = fitted(data, model)
        forecast = fit.forecast(ahead, draws=2000)
        rows[model] = np.log(forecast.rates.sel(age=ages).isel(year=-1)).std(["chain", "draw", "population"])
    last = forecast.indices.isel(year=-1)
    centred = data["age"].sel(age=ages) - data["age"].mean()
    rows["cbd's indices alone"] = (last["k1"] + centred * last["k2"]).std(["chain", "draw"]).squeeze()
    print(f"The sd of log mortality {ahead} years ahead")
    print(pd.DataFrame({name: row.to_series() for name, row in rows.items()}).T.round(3).to_string())
    k1, k2 = (fit.posterior[name].mean(["chain", "draw"]).values.ravel() for name in ("k1", "k2"))
    for lag in (1, 3, ahead):
        correlation = np.corrcoef(k1[lag:] - k1[:-lag], k2[lag:] - k2[:-lag])[0, 1]
        print(f"The changes in k1 and k2 over {lag} years have a correlation of {correlation:.2f}.")
    return True


def seeds(models: list[str], count: int) -> bool:
    (model,) = models or ["lc"]
    data, tables = english_men(slice(65, 89), slice(1987, None)), {}
    book = pd.DataFrame({"age": np.repeat(np.arange(65, 90), 8), "amount": 10_000})
    for seed in range(30):
        fit = bm.fit(data, model, method="laplace", draws=500, chains=2, seed=seed, progress=False)
        tables[seed] = bm.value_book(book, fit.forecast(25), INTEREST, seed=seed).capital()
    rows = pd.concat(tables).groupby(level=1, sort=False)
    table = rows[["capital", "mcse"]].mean().assign(scatter=rows["capital"].std())
    ratio = table["mcse"] / table["scatter"]
    print(table.assign(ratio=ratio).round(2).to_string())
    return bool(ratio.drop("stress").between(0.7, 1.4).all())  # 30 seeds give a scatter to about 13%


def schemes(models: list[str], count: int) -> bool:
    (model,) = models or ["gp"]
    nation, rng, rows = english_men(slice(60, 94), slice(1982, None)), np.random.default_rng(1), {}
    forecast, recent = fitted(nation, model, 2000).forecast(35), nation.isel(year=slice(-8, None))
    living = recent["exposure"].isel(year=-1, population=0).to_series()
    for lives in (200, 2_000, 50_000):
        share = lives / living.sum()
        deaths = recent["deaths"].copy(data=rng.poisson(0.85 * share * recent["deaths"]).astype(float))
        experience = recent.assign(deaths=deaths, exposure=share * recent["exposure"])
        scheme = bm.fit_experience(experience, forecast, seed=1, progress=False, cores=1)
        ages = rng.choice(living.index, lives, p=living / living.sum())
        book = pd.DataFrame({"age": ages, "amount": rng.lognormal(9, 0.8, lives)})
        result = bm.value_book(book, scheme.forecast, INTEREST)
        rows[lives] = result.variance_split()["share"].drop("total").to_dict()
        rows[lives] |= result.capital()["share"].filter(like="individual").to_dict()
        for name, contracts in (("index", [IndexSwap(65), IndexSwap(80)]), ("indemnity", [IndemnitySwap()])):
            hedge = result.hedge(contracts)
            effect = hedge.effect.loc["total", ["variance_reduction", "capital_reduction"]]
            rows[lives] |= effect.add_prefix(f"{name}: ").to_dict()
            rows[lives][f"{name}: cost"] = hedge.instruments["cost"].sum() / result.best_estimate
    table = pd.DataFrame(rows)
    print((100 * table).round(1).to_string())
    removed = table.loc["index: variance_reduction"]
    return bool(removed.is_monotonic_increasing and (table.loc["indemnity: variance_reduction"] == 1).all())


if __name__ == "__main__":
    checks = {check.__name__: check for check in (refits, richards, spread, seeds, schemes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", nargs="?", choices=checks)
    parser.add_argument("--models", nargs="+", default=[])
    parser.add_argument("--refits", type=int, default=200)
    args = parser.parse_args()
    chosen = [checks[args.check]] if args.check else checks.values()
    sys.exit(not all([check(args.models, args.refits) for check in chosen]))  # noqa: C419
