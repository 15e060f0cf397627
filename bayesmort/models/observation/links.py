"""Moving between a linear predictor, the mean it models, and the scale of the data."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmort.data.conversion import from_hazard, to_hazard, uniform_mx, uniform_qx

# Within this bound a mean, and its square, are finite and above 0.
MAX_PREDICTOR = 300.0


@dataclass(frozen=True)
class Link:
    """The log link models a central rate m, the logit link a probability q.

    `rate_name` is the scale of the data and of the results. Where it differs from what the link models,
    q = m / (1 + m/2) under the logit link (initial exposure is central exposure plus half the deaths),
    and m = -log(1 - q) under the log link.
    """

    name: str
    rate_name: str

    @property
    def binomial(self) -> bool:
        return self.name == "logit"

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        bounded = np.clip(predictor, -MAX_PREDICTOR, MAX_PREDICTOR)
        return 1 / (1 + np.exp(-bounded)) if self.binomial else np.exp(bounded)

    def predictor(self, mean: np.ndarray) -> np.ndarray:
        return special.logit(mean) if self.binomial else np.log(mean)

    def variance(self, mean: np.ndarray) -> np.ndarray:
        """The variance of one life-year's outcome, which is also the slope of the mean."""
        return mean * (1 - mean) if self.binomial else mean

    def cumulant(self, predictor: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, predictor) if self.binomial else self.mean(predictor)

    def saturated(self, rate: np.ndarray) -> np.ndarray:
        """The highest value that rate × predictor − cumulant can take."""
        return special.xlogy(rate, rate) + (special.xlogy(1 - rate, 1 - rate) if self.binomial else -rate)

    def to_data(self, mean: np.ndarray) -> np.ndarray:
        if self.binomial == (self.rate_name == "qx"):
            return mean
        return uniform_mx(mean) if self.binomial else from_hazard(mean)

    def from_data(self, rate: np.ndarray) -> np.ndarray:
        if self.binomial == (self.rate_name == "qx"):
            return rate
        return uniform_qx(rate) if self.binomial else to_hazard(rate)

    def rates(self, predictor: np.ndarray) -> np.ndarray:
        return self.to_data(self.mean(predictor))
