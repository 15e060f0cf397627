import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import bayesmort as bm
from tests.monte_carlo import SEED


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def denmark():
    return bm.datasets.load("denmark").sel(age=slice(60, 90), year=slice(1995, 2012))


@pytest.fixture(scope="package")
def fit(denmark):
    return bm.fit(denmark, "cfm", method="laplace", draws=50, seed=SEED, progress=False)


@pytest.fixture(scope="package")
def forecast(fit):
    return fit.forecast(32, seed=SEED)


@pytest.fixture(scope="package")
def cv(denmark):
    with warnings.catch_warnings():
        # The naive model's ages cross, which is true and no concern of the plots.
        warnings.simplefilter("ignore", (bm.DataWarning, bm.ForecastWarning))
        data = denmark.sel(age=slice(70, 77))
        return bm.cross_validate(
            data, ["naive", "cfm"], train=12, horizon=3, method="mle", seed=SEED, progress=False
        )


class Reader:
    """Reads the numbers back off a plot."""

    @staticmethod
    def line(ax, label):
        (found,) = (line for line in ax.lines if line.get_label() == label)
        return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)

    @staticmethod
    def bands(ax, label):
        """Over (level, lower and upper, x)."""
        limits = []
        for band in ax.collections:
            if band.get_label() == f"_{label}":
                x, y = band.get_paths()[0].vertices.T
                limits.append([[side(y[x == at]) for at in np.unique(x)] for side in (np.min, np.max)])
        return np.array(limits)

    @staticmethod
    def words(axes):
        figure = np.ravel(axes)[0].figure
        return " | ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


@pytest.fixture(scope="package")
def read():
    return Reader
