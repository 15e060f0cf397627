"""The GAMM's terms: where each reads its covariate, who shares it, and its prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.models.gamm.curves import Curve
from bayesmort.models.gamm.grouping import Grouping
from bayesmort.models.observation.cells import Cells

SERIES, GROUP, SHARED = range(3)

# The shared curves are reported on a finer grid that holds their knots, and so describes them exactly.
_SHARED_KNOTS, _SHARED_POINTS = 10, 46
_OWN_KNOTS = 6
_MIN_RANGE = 0.05


@dataclass(frozen=True, eq=False)
class Part:
    """Coefficients with one prior scale, whose own prior is log-normal around `typical`."""

    name: str
    basis: np.ndarray
    typical: float
    learned: bool = True


@dataclass(frozen=True, eq=False)
class Term:
    """A curve of a covariate, or a constant if there is none. `ends` are the covariate's, by age band."""

    name: str
    tier: int
    parts: tuple[Part, ...]
    covariate: str | None = None
    curve: Curve | None = None
    ends: np.ndarray | None = None
    dim: str | None = None

    @cached_property
    def basis(self) -> np.ndarray:
        return np.hstack([part.basis for part in self.parts])

    @property
    def dims(self) -> tuple[str, ...]:
        return (*(("population", "age"), ("sex", "age"), ())[self.tier], *([self.dim] if self.dim else []))

    def weights(self, covariate: np.ndarray, band: np.ndarray | int) -> np.ndarray:
        assert self.curve is not None and self.ends is not None
        low, high = self.ends if self.ends.ndim == 1 else self.ends[:, band]
        return self.curve.weights((covariate - low) / (high - low))

    def grid(self) -> np.ndarray:
        assert self.curve is not None and self.ends is not None
        return np.linspace(self.ends[0], self.ends[1], self.curve.points, axis=-1)


def ranges(kct: np.ndarray, cells: Cells, grouping: Grouping) -> dict[str, np.ndarray]:
    """The ends of each curve's grid, by the name of its dimension."""

    def ends(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
        low = values.min(axis)
        return np.array([low, np.maximum(values.max(axis), low + _MIN_RANGE)])

    years = cells.years[cells.observed.any((0, 1))]
    return {
        "kct_grid": ends(kct),
        "cohort_grid": ends(cells.cohorts[cells.cohort_index[cells.observed.any(0)]]),
        "kct_knot": ends(kct, (0, 2)),
        "kt_knot": ends(np.tensordot(grouping.shares(cells), kct, 2)),
        "year_knot": ends(years),
    }


def declare(ends: dict[str, np.ndarray], linear: bool) -> list[Term]:
    """The terms, tier by tier. Within one series the cohort is the year less a constant."""
    shared = Curve("polynomial" if linear else "spline", _SHARED_POINTS)
    by_age = Curve("polynomial", 3) if linear else Curve("spline", _OWN_KNOTS)
    own = Curve("polynomial", 3) if linear else Curve("walk", _OWN_KNOTS)
    one = np.ones((1, 1))

    def smooth(name: str, tier: int, covariate: str, curve: Curve, dim: str, **typical: float) -> Term:
        knots = _SHARED_KNOTS if tier == SHARED else _OWN_KNOTS
        parts = tuple(
            Part(f"{name}_{role}", curve.line() if role == "slope" else curve.bends(knots), size)
            for role, size in typical.items()
            if not (linear and role == "bend" and covariate in ("cohort", "year"))
        )
        return Term(name, tier, parts, covariate, curve, ends[dim], dim)

    slope = {"slope": 0.1} if linear else {}
    return [
        Term("series_level", SERIES, (Part("series_level", one, 0.1),)),
        smooth("series_kt", SERIES, "kt", own, "kt_knot", **slope, bend=0.1),
        smooth("series_cohort", SERIES, "year", own, "year_knot", **slope, bend=0.1),
        Term("age_level", GROUP, (Part("age_level", one, 3.0, learned=False),)),
        smooth("age_kct", GROUP, "kct", by_age, "kct_knot", slope=0.2, bend=0.3),
        smooth("smooth_kct", SHARED, "kct", shared, "kct_grid", slope=0.3, bend=1.0),
        smooth("smooth_cohort", SHARED, "cohort", shared, "cohort_grid", slope=0.2, bend=1.0),
    ]
