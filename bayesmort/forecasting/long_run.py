"""Keeping forecasts plausible, and saying so when they are not."""

import numpy as np
import xarray as xr

from bayesmort.errors import ForecastWarning, Message, Option, warn
from bayesmort.forecasting.options import Options
from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp.constants import TREND_SMOOTHING_AGES, TREND_SMOOTHING_YEARS
from bayesmort.models.time_series import hyperparameter

# What is warned of: adult mortality that falls with age, a start this far from the data, a yearly fall this
# fast at ages from 50, and men who outlive women in this share of the draws.
_ADULT_AGE, _DISTANT, _FASTEST_FALL, _CROSSING_SHARE = 35, 0.08, 0.05, 0.1


def yearly_trend(estimate: Estimate, values: xr.Dataset) -> np.ndarray:
    """The change in the predictor that one year's drift brings, over (draw, population, age)."""
    model, cells = estimate.model, estimate.cells
    walks = [name for trend in model.trends() if trend.kind == "walk" for name in trend.names]
    values = estimate.structural(values)
    drifted = values.assign({name: values[name] + values[hyperparameter("drift", name)] for name in walks})
    drifted = drifted.transpose("draw", ...)
    last, everyone = cells.years[-1], np.arange(len(cells.populations))
    change = model.surface(drifted, cells)(last, everyone) - model.surface(values, cells)(last, everyone)
    return change + model.steady_trend(values, cells)


def trend_smoothing(estimate: Estimate) -> np.ndarray:
    """What turns each age's trend into a local line through its neighbours', over (population, age)."""
    trend = yearly_trend(estimate, estimate.mean_values)[0]
    ages = estimate.cells.ages.astype(float)
    distance = ages - ages[:, None]
    weights = np.exp(-((distance / TREND_SMOOTHING_AGES) ** 2) / 2)
    weights /= weights.sum(1, keepdims=True)
    centre = (weights * distance).sum(1, keepdims=True)
    variance = (weights * (distance - centre) ** 2).sum(1, keepdims=True)
    smoother = weights * (1 - centre * (distance - centre) / np.maximum(variance, 1e-9))
    return trend @ smoother.T - trend


def smoothed_years(ahead: int) -> float:
    """How many of the years ahead follow the smoothed trend: an age's own quirks fade as time passes."""
    return ahead + TREND_SMOOTHING_YEARS * np.expm1(-ahead / TREND_SMOOTHING_YEARS)


def warn_of_implausible_future(estimate: Estimate, options: Options, outlook: np.ndarray) -> None:
    """`outlook` holds draws of the predictor in the forecast's last year, over (draw, population, age)."""
    final, year = np.median(outlook, axis=0), int(estimate.cells.years[-1]) + options.horizon
    smoothed = options.jump_off == "filtered" and any(each.kind == "walk" for each in estimate.model.trends())
    if options.assumptions.long_term_rate is None:
        _warn_of_rising_mortality(estimate, options.horizon, smoothed)
    _warn_of_implausible_rates(estimate, final, year)
    _warn_of_crossing_sexes(estimate, outlook, year)
    if not estimate.model.baseline:
        _warn_of_fast_improvement(estimate, final, year)
    if options.jump_off == "fitted":
        _warn_of_distant_start(estimate)


def _warn_of_crossing_sexes(estimate: Estimate, outlook: np.ndarray, year: int) -> None:
    """Warn if men come to outlive the women of their own country, over the ages of the data."""
    cells = estimate.cells
    places = {cells.origins[label]: at for at, label in enumerate(cells.populations)}
    widths = np.where(np.isfinite(cells.widths), cells.widths, 1)

    def years_lived(predictor: np.ndarray) -> np.ndarray:
        return np.exp(-(cells.link.mean(predictor) * widths).cumsum(-1)) @ widths

    now, then = years_lived(estimate.predictor[..., -1]), years_lived(outlook)
    shares = {
        country: (then[:, men] > then[:, women]).mean()
        for (country, sex), men in places.items()
        if sex == "male" and (women := places.get((country, "female"))) is not None and now[men] < now[women]
    }
    if shares and shares[worst := max(shares, key=shares.__getitem__)] >= _CROSSING_SHARE:
        warn(
            f"In {year}, men outlive women in {worst} in {shares[worst]:.0%} of the draws. To keep the sexes "
            "together, fit both with a model that ties them, such as 'gp' or 'cfm', or shorten the horizon.",
            ForecastWarning,
        )


def _warn_of_rising_mortality(estimate: Estimate, horizon: int, smoothed: bool) -> None:
    cells = estimate.cells
    trends = yearly_trend(estimate, estimate.values(min(estimate.count, 200)))
    correction = trend_smoothing(estimate) if smoothed else np.zeros(cells.shape[:2])
    rise = trends.mean(0) * horizon + correction * smoothed_years(horizon)
    if (rising := ((trends + correction > 0).mean(0) >= 0.9) & (rise > 0.1)).any():
        population, age = np.unravel_index(np.argmax(np.where(rising, rise, 0)), rise.shape)
        warn(
            f"Mortality rises without end at {rising.any(0).sum()} of the ages. At age {cells.ages[age]} in "
            f"{cells.populations[population]!r} it is {np.expm1(rise[population, age]):.0%} higher after "
            f"{horizon} years. Check that you believe this, or fit other years or ages.",
            ForecastWarning,
        )


def _warn_of_distant_start(estimate: Estimate) -> None:
    """For a forecast that starts at the fitted rates, which a poor fit leaves far from the last data."""
    cells = estimate.cells
    residuals, variances = (
        part[..., -1] for part in cells.residuals(estimate.predictor, estimate.dispersion)
    )
    valued = (cells.ages >= 50) & (cells.ages < 90)
    weights = (valued if valued.any() else 1) / (variances + 0.1**2)
    total = weights.sum(1) + 1e-12
    gaps = (weights * residuals).sum(1) / total
    if (distant := abs(gaps) > np.maximum(_DISTANT, 3 / np.sqrt(total))).any():
        worst = np.argmax(abs(gaps) * distant)
        warn(
            Message(
                f"The forecast starts far from the data: in {cells.years[-1]}, mortality in "
                f"{cells.populations[worst]!r} was {np.expm1(gaps[worst]):+.0%} from the fitted rates. "
                "Use ",
                Option("jump_off", "filtered"),
                ", or fit other ages or years.",
            ),
            ForecastWarning,
        )


def _warn_of_fast_improvement(estimate: Estimate, final: np.ndarray, year: int) -> None:
    """`final` is the median predictor in the last year, over (population, age)."""
    cells = estimate.cells
    ahead = year - cells.years[-1]
    fall = (estimate.predictor[..., -1] - final) * (cells.ages >= 50) / ahead
    if ahead >= 15 and fall.max() > _FASTEST_FALL:
        population, age = np.unravel_index(fall.argmax(), fall.shape)
        warn(
            f"Mortality at age {cells.ages[age]} in {cells.populations[population]!r} falls by "
            f"{-np.expm1(-fall.max()):.1%} a year until {year}, faster than such ages have kept up. "
            "Check that you believe this, or fit other years or another model.",
            ForecastWarning,
        )


def _warn_of_implausible_rates(estimate: Estimate, final: np.ndarray, year: int) -> None:
    """`final` is the median predictor in the last year, over (population, age)."""
    cells = estimate.cells
    pairs = (cells.ages[:, None] >= _ADULT_AGE) & (cells.ages >= cells.ages[:, None] + 5)

    def falls(predictor: np.ndarray) -> np.ndarray:
        return pairs * (predictor[:, :, None] - predictor[:, None, :])

    fall = np.where(falls(estimate.predictor[..., -1]) > 0, 0, falls(final))
    if fall.max() > 0.1:
        population, younger, older = np.unravel_index(fall.argmax(), fall.shape)
        warn(
            f"By {year}, mortality in {cells.populations[population]!r} is lower at age {cells.ages[older]} "
            f"than at {cells.ages[younger]}. Shorten the horizon, or choose a model that shares more between "
            "ages or populations.",
            ForecastWarning,
        )
