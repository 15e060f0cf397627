"""Draw the manual's pictures again: python docs/images/make.py"""

from pathlib import Path

import numpy as np

import bayesmort as bm
from bayesmort.plot.panels import Drawn


def save(name: str, axes: Drawn) -> None:
    np.ravel(axes)[0].figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=100)


def main() -> None:
    data = bm.datasets.load("denmark").sel(age=slice(55, 95))
    fit = bm.fit(data, "gp", seed=1, progress=False)
    forecast = fit.forecast(30, seed=1)
    save("forecast", bm.plot.forecast(forecast))
    save("improvement", bm.plot.improvement(forecast))
    annuity = fit.forecast(45, seed=1).cohort(1955).annuity(65, interest=0.02)
    save("value", bm.plot.value(annuity, title="1 a year from 65, for those born in 1955, at 2%"))
    spain = bm.datasets.load("spain_regions", sex="male")
    rates = 1000 * spain["qx"].sel(age=65, year=slice(2015, 2019)).mean("year")
    save("map", bm.plot.map(rates, title="Deaths between 65 and 70, men, 2015-2019", label="Per 1,000"))


if __name__ == "__main__":
    main()
