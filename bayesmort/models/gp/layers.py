"""The layers of the hierarchy, and the averages and contrasts of the populations that measure each one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.process import TERMS, Process
from bayesmort.models.gp.series import Series
from bayesmort.models.observation.cells import Cells
from bayesmort.models.time_series import fill_gaps
from bayesmort.threads import shared_map

_SIGNS = {"female": -1.0, "male": 1.0}
_IMPUTATION_STEPS = 4


@dataclass(frozen=True, eq=False)
class Layer:
    """Independent processes with scales in common: the members. `loadings` is over (member, population).

    In a layer that trends, `drift` is the mean and sd of the prior on k's drift, `child_drift` what children
    add to that mean, and `level` the prior mean of the level. Each member's scales are the layer's times its
    element of `multipliers`.
    """

    name: str
    members: tuple[str, ...]
    loadings: np.ndarray
    trending: bool = False
    drift: tuple[float, float] = (0.0, 0.0)
    child_drift: float = 0.0
    level: float = 0.0
    multipliers: np.ndarray | float = 1.0

    @property
    def medians(self) -> np.ndarray:
        """The medians of the scales' default priors."""
        factor = constants.COUNTRY_FACTOR if "country" in self.name else 1
        return factor * np.array([row["sex" in self.name] for row in constants.SCALES.values()])

    @property
    def scale_sd(self) -> float:
        """The sd of their logarithms."""
        return constants.COUNTRY_SCALE_SD if "country" in self.name else constants.SCALE_SD

    @property
    def decay(self) -> float:
        """The yearly autocorrelation of its level."""
        gap = constants.SEX_GAP_DECAY if "sex" in self.name else constants.COUNTRY_GAP_DECAY
        return 1.0 if self.trending else gap

    def prior_mean(self, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """Of the level and of the constants."""
        drift = self.drift[0] * basis.common + self.child_drift * basis.children
        return self.level * basis.functions.sum(0), drift

    def variances(self, scales: np.ndarray) -> np.ndarray:
        """The variance of each of TERMS, along the last axis."""
        common = self.name == "common"
        fixed = np.array([self.drift[1] ** 2, common, not common])
        return np.concatenate([scales**2, np.broadcast_to(fixed, (*scales.shape[:-1], len(fixed)))], axis=-1)


def _countries(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The countries' names, and whether each holds each population."""
    origins = [cells.origins[label] for label in cells.populations]
    labels = [country for country, _ in origins] if len(set(origins)) == len(origins) else cells.populations
    names = np.array(list(dict.fromkeys(map(str, labels))))
    return names, (names[:, None] == np.array(labels, dtype=str)).astype(float)


def layers_of(cells: Cells) -> list[Layer]:
    """All populations, and where there are such: the sexes' gap, each country, and each country's gap."""
    names, inside = _countries(cells)
    signs = np.array([_SIGNS.get(cells.origins[label][1], 0.0) for label in cells.populations])
    # Centred in each country, so that its average is free of its gap.
    gaps = inside * (signs - (inside @ signs / inside.sum(1))[:, None])
    both = gaps.any(1)
    means = (constants.DRIFT, constants.CHILD_DRIFT, constants.LEVEL)
    layers = [Layer("common", ("common",), np.ones((1, len(signs))), True, *means)]
    if np.ptp(signs):
        layers.append(Layer("sex", ("sex",), signs[None] if len(names) > 1 else gaps))
    if len(names) > 1:
        layers.append(Layer("country", tuple(f"country: {name}" for name in names), inside))
        if both.any():
            layers.append(Layer("country and sex", tuple(f"sex: {name}" for name in names[both]), gaps[both]))
    return layers


def separate(cells: Cells) -> list[Layer]:
    """One layer, in which every population has a trend of its own."""
    members = tuple(map(str, cells.populations))
    return [replace(layers_of(cells)[0], members=members, loadings=np.eye(len(members)))]


@dataclass(frozen=True, eq=False)
class Measure:
    """A combination of the populations that measures one member."""

    member: int
    combination: np.ndarray
    series: Series


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Normal observations over (population, age, year), as the sum of the layers plus noise.

    A missing one has infinite variance. `absorbed` gives, for each layer, the age patterns over
    (member, pattern, age) that another model has already fitted in each year.
    """

    basis: Basis
    layers: Sequence[Layer]
    values: np.ndarray
    variances: np.ndarray
    absorbed: Sequence[np.ndarray] | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """Each population's weight in an average. A country's sexes count alike, so their gap cancels."""
        seen = np.isfinite(self.variances)
        weights = (1 / (self.variances + constants.POOLING_SD**2)).sum((1, 2)) / seen.sum((1, 2))
        inside = _countries(self.basis.cells)[1]
        return inside @ weights / inside.sum(1) @ inside / weights.sum()

    @cached_property
    def filled(self) -> np.ndarray:
        """The values, with a missing population at the distance from the others that it had in nearby years.

        Otherwise an average would jump whenever a population came or went. No year is made up in this way:
        `series` counts only the observed cells.
        """
        seen = np.isfinite(self.variances)
        if (seen == seen[0]).all():
            return self.values
        weights = self.weights[:, None, None] * (seen + 1e-9)
        gaps = self.values - np.tensordot(self.weights, self.values, 1)
        for _ in range(_IMPUTATION_STEPS):
            common = (weights * (self.values - gaps)).sum(0) / weights.sum(0)
            gaps = fill_gaps(self.values - common, seen, trending=False)
        return common + gaps

    @cached_property
    def _processes(self) -> list[Process]:
        return [Process(self.basis, layer.decay) for layer in self.layers]

    def average(self, layer: int) -> np.ndarray:
        """The weighted least-squares estimate of each member, over (member, population)."""
        loadings = self.layers[layer].loadings
        return loadings * self.weights / (loadings**2 @ self.weights)[:, None]

    def precision(self, combination: np.ndarray) -> np.ndarray:
        """Of a combination of the populations, over (age, year). A difference needs both its sides."""
        total = np.zeros(self.values.shape[1:])
        for side in (combination > 1e-9, combination < -1e-9):
            if side.any():
                weights, variances = abs(combination[side]), self.variances[side]
                seen = np.isfinite(variances)
                share = np.tensordot(weights, seen, 1) / weights.sum()
                noise = np.tensordot(weights**2, np.where(seen, variances, 0), 1)
                total += np.divide(noise, share**2, out=np.full(total.shape, np.inf), where=share > 0)
        return 1 / total

    def patterns(self, layer: int, member: int) -> np.ndarray:
        """A member's absorbed patterns, as orthonormal rows of basis coefficients."""
        if self.absorbed is None:
            return np.zeros((0, self.basis.size))
        _, sizes, rows = np.linalg.svd(
            self.absorbed[layer][member] @ self.basis.functions, full_matrices=False
        )
        return rows * (sizes > 1e-8 * sizes.max(initial=0))[:, None]

    def factors(self, combination: np.ndarray) -> np.ndarray:
        """The factor with which each layer's variances enter a combination of the populations."""
        return np.array(
            [((each.loadings @ combination * each.multipliers) ** 2).sum() for each in self.layers]
        )

    def measure(
        self, layer: int, member: int, combination: np.ndarray, less: np.ndarray | float = 0
    ) -> Measure:
        """A combination of the populations, with something over (age, year) taken off."""
        factors, cohort = self.factors(combination), list(TERMS).index("cohort")
        guess = sum(
            factors[at] * each.medians[cohort] ** 2 for at, each in enumerate(self.layers) if at >= layer
        )
        values = np.tensordot(combination, self.filled, 1) - less
        series = Series(
            self._processes[layer],
            self.layers[layer].prior_mean(self.basis),
            values,
            self.precision(combination),
            np.sqrt(guess),
            self.patterns(layer, member),
        )
        return Measure(member, combination, series)

    def contrasts(self, layer: int) -> tuple[list[Measure], float]:
        """A measure of each member that is free of the earlier layers, and the power of their likelihoods.

        n contrasts with a common mean hold n − 1 degrees of freedom, so each counts (n − 1) / n. With equal
        noise that is the exact likelihood, and otherwise a composite one (Varin, Reid and Firth, 2011).
        """
        combinations = self.average(layer)
        if layer:
            earlier, root = np.vstack([each.loadings for each in self.layers[:layer]]), np.sqrt(self.weights)
            combinations = combinations - combinations @ earlier.T @ np.linalg.pinv((earlier * root).T) * root
        kept = np.flatnonzero(abs(combinations).max(1) > 1e-8)
        power = np.linalg.matrix_rank(combinations, 1e-8) / max(len(kept), 1)
        return list(shared_map(partial(self.measure, layer), kept.tolist(), combinations[kept])), power
