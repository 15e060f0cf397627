"""The additive model as one would first write it in PyMC: the baseline for effective draws a second."""

import time

import arviz
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr


def least_ess_a_second(data: xr.Dataset) -> float:
    """Two chains of 1,000 + 500 iterations. Compiling is not counted."""
    populations, ages, years = data["qx"].shape
    lives = np.rint(data["weight"].values)
    with pm.Model() as model:
        ax = pm.Normal("ax", -4.5, 4, shape=ages)
        bx = pm.Dirichlet("bx", np.ones(ages))
        offset = pm.ZeroSumNormal("Ii", 0.5, shape=populations)
        drift, sigma = pm.Normal("drift", 0, 1), pm.HalfNormal("sigma", 1)
        steps = drift + sigma * pm.Normal("steps", shape=years - 1)
        kt = pm.Deterministic("kt", pt.concatenate([[0], steps.cumsum()]))
        predictor = ax[:, None] + bx[:, None] * kt + offset[:, None, None]
        pm.Binomial("deaths", lives, logit_p=predictor, observed=np.rint(lives * data["qx"].values))
    compiled = nutpie.compile_pymc_model(model)
    start = time.perf_counter()
    trace = nutpie.sample(compiled, tune=1000, draws=500, chains=2, seed=1, progress_bar=False)
    seconds = time.perf_counter() - start
    sizes = arviz.ess(trace, var_names=["ax", "bx", "Ii", "drift", "sigma", "steps"])
    return min(float(size.min()) for size in sizes.data_vars.values()) / seconds
