"""The variance of a book's value, by source.

To first order a draw's value departs from the mean by level + basis + trend. Each source is given its
covariance with that sum (Euler's allocation), so that correlated sources still add up.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.capital.at_risk import response
from bayesmort.actuarial.capital.book import Book, last_seen, link_of


def variance_split(book: Book, systematic: float, individual: float) -> pd.DataFrame:
    """See `BookValue.variance_split`."""
    parts = dict.fromkeys(("trend", "level", "basis"), 0.0)
    if book.forecasts and systematic > 0:
        whole = book.at_risk.whole
        shares = np.stack(_departures(book)) @ whole / (whole @ whole)
        parts = dict(zip(parts, systematic * shares, strict=True))
    variance = pd.Series({**parts, "individual": individual, "total": systematic + individual})
    return pd.DataFrame({"variance": variance, "share": variance / variance["total"]}).rename_axis("source")


def _departures(book: Book) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trend's, the level's and the basis's effect on the value in each draw."""
    (forecast, *references), whole = book.forecasts, book.at_risk.whole
    own, nothing = {label: label for label, _, _ in book.at_risk.elasticities}, np.zeros(len(whole))
    level = _in_year(book, forecast, own, last_seen(forecast))
    if (link := link_of(forecast)) is None:
        return whole - level, level, nothing
    if not references:
        return nothing, level, whole - level
    reference, matched = references[0], link["reference"].to_series().to_dict()
    # The scheme's ratio is known up to the end of its experience, and the reference to the end of its data.
    ratio = level - _in_year(book, reference, matched, last_seen(forecast))
    national, national_level = (
        _over_cohorts(book, reference, matched),
        _in_year(book, reference, matched, last_seen(reference)),
    )
    return national - national_level, national_level + ratio, whole - national - ratio


def _in_year(book: Book, forecast: Any, matched: Mapping[str, str], year: int) -> np.ndarray:
    """The effect on the value if each draw kept one year's relative departure from the mean for ever."""
    reader, labels = book.reader(forecast), sorted(set(matched.values()))
    by_age = np.zeros((len(labels), reader.final_age + 1))
    for (label, _, age), elasticities in book.at_risk.elasticities.items():
        by_age[labels.index(matched[label]), age:] += elasticities
    first = min(age for _, _, age in book.at_risk.elasticities)
    (qx,) = reader.periods(range(year, year + 1), first, labels)
    return response(by_age[:, first:].ravel(), qx.reshape(np.prod(reader.draws), -1).T)


def _over_cohorts(book: Book, forecast: Any, matched: Mapping[str, str]) -> np.ndarray:
    """The effect on the value if each cohort departed from the mean as it does in another forecast."""
    reader, effect = book.reader(forecast), np.zeros(len(book.at_risk.whole))
    cohorts = pd.DataFrame(list(book.at_risk.elasticities), columns=["label", "born", "age"])
    for population, alike in cohorts.groupby(cohorts["label"].map(matched)):
        firsts = alike.groupby("born")["age"].min().to_dict()
        for born, qx in reader.cohorts(firsts, [str(population)]):
            by_age = qx.reshape(len(effect), -1).T
            for cohort in alike[alike["born"] == born].itertuples(index=False, name=None):
                effect += response(book.at_risk.elasticities[cohort], by_age[cohort[2] - firsts[born] :])
    return effect
