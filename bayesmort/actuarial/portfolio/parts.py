"""A book in parts, each of which holds all that is needed to value it in another process."""

from dataclasses import dataclass

import numpy as np

from bayesmort.actuarial.portfolio.benefits import Terms, split_by, spouse_amounts
from bayesmort.actuarial.portfolio.mortality import Rates
from bayesmort.actuarial.portfolio.pensions import add_pensions
from bayesmort.actuarial.portfolio.spouses import add_spouses
from bayesmort.actuarial.portfolio.totals import Totals
from bayesmort.threads import one_thread

# A part has about so many model points. They take a second or two, which repays sending their tables.
_POINTS_A_PART = 10_000


@dataclass(frozen=True, eq=False)
class Part:
    """Model points of one population, and the (age, draw) probabilities that they and their spouses need."""

    points: np.recarray
    tables: dict[tuple[str, int, int], np.ndarray]
    terms: Terms
    stress: float

    def value(self) -> Totals:
        """The part's own totals, in which the points are numbered from 0."""
        points, terms = self.points.copy(), self.terms
        points.number = np.arange(len(points))
        totals = Totals(points, next(iter(self.tables.values())).shape[1], terms, self.stress)
        with one_thread():
            for cohort in split_by(points, "cohort"):
                qx = self._rates(cohort.population[0], int(cohort.born[0]), int(cohort.age[0]))
                add_pensions(totals, cohort, qx, terms)
            for couples in split_by(points[spouse_amounts(points) > 0], "spouse_population"):
                add_spouses(totals, couples, self._rates, terms)
        return totals

    def _rates(self, population: str, born: int, age: int) -> np.ndarray:
        return self.tables[population, born, age]


def parts_of(points: np.recarray, rates: Rates, terms: Terms, stress: float) -> list[Part]:
    """One population's points in runs of whole cohorts, whatever the number of workers."""
    _, cohort, sizes = np.unique(points.cohort, return_inverse=True, return_counts=True)
    run = ((sizes.cumsum() - sizes) // _POINTS_A_PART)[cohort]
    chosen = (points[run == number].view(np.recarray) for number in np.unique(run))
    return [Part(each, {key: rates(*key) for key in _tables_of(each)}, terms, stress) for each in chosen]


def _tables_of(points: np.recarray) -> set[tuple[str, int, int]]:
    """The population, year of birth and whole age of each member and spouse."""
    keys: set[tuple[str, int, int]] = set()
    for prefix, lives in (("", points), ("spouse_", points[spouse_amounts(points) > 0])):
        born, ages = (lives[prefix + name].astype(int).tolist() for name in ("born", "age"))
        keys.update(zip(lives[f"{prefix}population"], born, ages, strict=True))
    return keys
