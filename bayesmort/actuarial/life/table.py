"""A life table, or thousands of them: one for each posterior draw and population."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesmort.actuarial.inputs import life_column, refuse_cell, whole_numbers
from bayesmort.actuarial.interest import Interest, discount
from bayesmort.actuarial.life.age_groups import SingleAges, ungroup
from bayesmort.actuarial.life.survival import NOTABLE_SURVIVAL, Survival, blocks, warn_if_cut_short
from bayesmort.actuarial.payments import annuity_payments, benefits, check_years, periods
from bayesmort.data.conversion import from_hazard, infant_a0, to_central_rate
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataError, DataWarning, check_choice, warn

Age: TypeAlias = float | Iterable[float]
Value: TypeAlias = Any  # a float for one table at one age, otherwise a DataArray

RADIX = 100_000.0
_ROWS_SHOWN = 14


class LifeTable(Displayed):
    """One-year probabilities of death by single age, and the values that follow from them.

    A value is a float for a single table at one age. Otherwise it is a DataArray that keeps the table's
    other dimensions, such as chain, draw and population.

    Parameters
    ----------
    qx : array_like, Series, DataFrame or DataArray
        The probability of dying within a year. A DataArray may have any dimensions beside `age`. A
        DataFrame has a row for each age and a column for each population. A plain array is read as
        (age), (draw, age), (chain, draw, age) or (chain, draw, population, age).
    ages : iterable of int, optional
        Needed unless `qx` is labelled by age. They are consecutive, or abridged as in 0, 1, 5, 10, ...
    name : str, optional
        A title for display.
    infant_rule : bool
        Whether those who die at age 0 do so early in the year, by the rule of Andreev and Kingkade. It
        is on where that rule gave q0, as in `from_mx`.

    Notes
    -----
    If the last q is below 1, those who outlive the table die within the next year. A value warns
    when that concerns more than 1% of the lives valued.

    Age groups, which abridged ages or a dataset's `age_width` declare, are split into single years that
    keep each group's probability. The Kannisto closure replaces an open last group.

    References
    ----------
    Dickson, Hardy and Waters (2020), *Actuarial Mathematics for Life Contingent Risks*, 3rd edition.

    Andreev and Kingkade (2015), Average age at death in infancy and infant mortality level,
    *Demographic Research* 33, 363-390.

    Examples
    --------
    >>> table = LifeTable.from_makeham(0.00022, 2.7e-6, 1.124, ages=range(20, 131))
    >>> print(f"{table.annuity(65, interest=0.05):.4f}")
    13.5498
    """

    def __init__(
        self,
        qx: Any,
        ages: Iterable[int] | None = None,
        *,
        name: str | None = None,
        infant_rule: bool = False,
    ) -> None:
        self._qx = life_column("qx", qx, ages, most=1)
        if "age_width" in self._qx.coords:
            self._qx = ungroup(self._qx, SingleAges("qx", self._qx, "constant-force"))
        self._qx.values.flags.writeable = False
        self._name, self._infant_rule = name, infant_rule

    @classmethod
    def from_mx(
        cls,
        mx: Any,
        ages: Iterable[int] | None = None,
        *,
        conversion: str = "constant-force",
        open_age: bool | None = None,
        name: str | None = None,
    ) -> "LifeTable":
        """Build a table from central death rates.

        Parameters
        ----------
        mx, ages, name
            As for `LifeTable`.
        conversion : {"constant-force", "uniform-deaths", "exponential"}
            q = 1 - exp(-m), or q = m / (1 + m/2). Both allow at age 0 for infants dying early in the
            year. "exponential" is 1 - exp(-m) at every age, 0 included.
        open_age : bool, optional
            Whether the last rate is that of all older ages together, as for 85+. That rate m then holds to
            age 150, so that life expectancy there is 1 / m. By default a dataset's `age_width` says, and
            otherwise only abridged ages end in an open group.
        """
        rates = life_column("mx", mx, ages)
        widths = np.array(rates.coords.get("age_width", np.ones(rates.sizes["age"])), dtype=float)
        if open_age is not None and open_age != np.isinf(widths[-1]):
            widths[-1] = np.inf if open_age else widths[-2:].min()
        rates = rates.assign_coords(age_width=("age", widths))
        single = SingleAges("mx", rates, conversion)
        return cls(ungroup(rates, single), name=name, infant_rule=single.infant_rule)

    @classmethod
    def from_px(cls, px: Any, ages: Iterable[int] | None = None, *, name: str | None = None) -> "LifeTable":
        """Build a table from one-year probabilities of survival; the arguments are as for `LifeTable`."""
        return cls(1 - life_column("px", px, ages, most=1), name=name)

    @classmethod
    def from_lx(cls, lx: Any, ages: Iterable[int] | None = None, *, name: str | None = None) -> "LifeTable":
        """Build a table from the survivors at each age; the arguments are as for `LifeTable`.

        Those alive at the last age die within the year, with a warning if they are more than 1% of those at
        the first. With abridged ages they form an open group.
        """
        alive = life_column("lx", lx, ages)
        if alive.sizes["age"] < 2:
            raise DataError("lx has only one age. Give the survivors at two ages or more.")
        now = alive.values
        later = np.concatenate([now[..., 1:], np.zeros_like(now[..., :1])], axis=-1)
        refuse_cell(alive.isel(age=[0]), now[..., :1] == 0, "Somebody must be alive at the first age")
        rises = (later > now)[..., :-1]
        refuse_cell(alive.isel(age=slice(1, None)), rises, "That is more than at the age before. Correct it")
        if (
            left := (now[..., -1] / now[..., 0]).max()
        ) > NOTABLE_SURVIVAL and "age_width" not in alive.coords:
            warn(
                f"lx ends at age {alive['age'].values[-1]} with {left:.1%} still alive. They are taken to "
                "die within the year, so annuities and expectancies come out too low. Extend lx to "
                "older ages, or end it with 0 to confirm.",
                DataWarning,
            )
        qx = np.divide(now - later, now, out=np.ones_like(now), where=now > 0)
        return cls(alive.copy(data=qx).isel(age=now.reshape(-1, now.shape[-1]).any(axis=0)), name=name)

    @classmethod
    def from_makeham(
        cls, a: Any, b: Any, c: Any, ages: Iterable[int] = range(131), *, name: str | None = None
    ) -> "LifeTable":
        """Build a table from the Gompertz-Makeham force of mortality, a + b c^x.

        Parameters
        ----------
        a, b, c : float or DataArray
            The law's parameters, with a = 0 for Gompertz. DataArrays give a table for each entry.
        ages, name
            As for `LifeTable`.
        """
        if not (np.all(b > 0) and np.all(c > 1)):
            raise ValueError(
                f"The law a + b c^x needs b above 0 and c above 1; got b={float(np.min(b)):g}, "
                f"c={float(np.min(c)):g}. If it is written a + b exp(k x), pass c=exp(k)."
            )
        age = xr.DataArray(labels := whole_numbers("the law", "age", ages).to_numpy(), coords={"age": labels})
        return cls(from_hazard(a + b * c ** age.astype(float) * (c - 1) / np.log(c)), name=name)

    @property
    def name(self) -> str | None:
        """The table's name, if it has one."""
        return self._name

    @property
    def ages(self) -> range:
        """The table's ages."""
        labels = self._qx["age"].values
        return range(labels[0], labels[-1] + 1)

    @property
    def qx(self) -> xr.DataArray:
        """The probability of dying within a year."""
        return self._qx.copy(deep=False)

    @property
    def px(self) -> xr.DataArray:
        """The probability of surviving a year."""
        return self._column("px", 1 - self._qx.values)

    @property
    def lx(self) -> xr.DataArray:
        """The survivors at each age, out of 100,000 at the first."""
        return self._column("lx", RADIX * Survival(self._qx.values).alive[..., :-2])

    @property
    def dx(self) -> xr.DataArray:
        """The deaths at each age."""
        return self._column("dx", self.lx.values * self._qx.values)

    @property
    def Lx(self) -> xr.DataArray:
        """The years lived at each age, with deaths spread evenly over each year but an infant's first."""
        return self._column("Lx", self.lx.values * self._lived())

    @property
    def Tx(self) -> xr.DataArray:
        """The years lived from each age on."""
        return self._column("Tx", self.lx.values * self.ex.values)

    @property
    def ex(self) -> xr.DataArray:
        """The complete expectation of life at each age."""
        self._survival(self.ages[0], "linear")  # warns if the table is cut short
        return self._column("ex", self._expectancies())

    def central_rates(self, conversion: str = "constant-force") -> xr.DataArray:
        """The central death rates: the inverse of `from_mx` with the same `conversion`."""
        return self._column("mx", to_central_rate(self._qx.values, self._qx["age"].values, conversion))

    def commutation(self, interest: float) -> xr.Dataset:
        """The commutation columns Dx, Nx, Sx, Cx, Mx and Rx at a flat rate of interest."""
        if not isinstance(interest, numbers.Real):
            raise ValueError(f"Commutation columns need one flat rate, such as 0.02; got {interest!r}.")
        life = self._survival(self.ages[0], "linear")
        v = discount(interest, np.arange(self.ages[0], self.ages[-1] + 3.0))
        living = RADIX * life.alive[..., :-1]
        columns = {"Dx": living * v[:-1], "Cx": living * life.qx[..., :-1] * v[1:]}
        for total, part in (("Nx", "Dx"), ("Sx", "Nx"), ("Mx", "Cx"), ("Rx", "Mx")):
            columns[total] = np.cumsum(columns[part][..., ::-1], axis=-1)[..., ::-1]
        order = ("Dx", "Nx", "Sx", "Cx", "Mx", "Rx")
        return xr.Dataset({name: self._column(name, columns[name][..., :-1]) for name in order})

    def sel(self, **labels: Any) -> "LifeTable":
        """The table for some of its labels, as in `table.sel(population="DNK_male")`."""
        return LifeTable(self._qx.sel(labels), name=self._name, infant_rule=self._infant_rule)

    def survival(self, age: Age, duration: float, *, fractional: str = "linear") -> Value:
        """The probability that a life aged `age` is alive `duration` years later.

        Parameters
        ----------
        age : float or iterable of float
            The exact age. Several ages give a result with an `age` dimension.
        duration : float
            Years, whole or not.
        fractional : {"linear", "constant-force", "balducci"}
            How survival runs between birthdays. "linear" spreads deaths evenly over the year. Where the
            table has the infant rule, the first year of life follows that instead.
        """
        times = np.array([check_years("duration", duration)])
        return self._value("survival", age, fractional, duration, lambda life: life.at(times)[..., 0])

    def expectancy(
        self, age: Age, kind: str = "complete", *, term: float | None = None, fractional: str = "linear"
    ) -> Value:
        """The expectation of life.

        Parameters
        ----------
        age, fractional
            As for `survival`.
        kind : {"complete", "curtate"}
            Count all the time lived, or whole years only.
        term : float, optional
            Count only this many years ahead.
        """
        check_choice("kind", kind, ("complete", "curtate"))
        reach = _reach(term, 0)

        def value(life: Survival) -> np.ndarray:
            if kind == "complete":
                return life.years_lived(reach)
            times = np.arange(1.0, np.floor(min(reach, life.span)) + 1)
            return life.expected(times, np.ones_like(times))

        return self._value("expectancy", age, fractional, reach, value)

    def annuity(
        self,
        age: Age,
        interest: Interest,
        term: float | None = None,
        deferral: float = 0,
        frequency: int = 1,
        timing: str = "due",
        *,
        indexation: float = 0.0,
        benefit: str = "level",
        fractional: str = "linear",
    ) -> Value:
        """The expected present value of 1 a year, paid while a life is alive.

        Parameters
        ----------
        age, fractional
            As for `survival`.
        interest : float, mapping, Series, sequence, DataFrame or path
            A yearly effective rate, such as 0.02; or spot rates by maturity in years; or a list of the
            spot rates for maturities 1, 2, 3, ...; or a table with the columns `maturity` and `rate`.
        term : float, optional
            The years of payment, counted from the end of the deferral. For life by default.
        deferral : float
            The years before the first period starts.
        frequency : int
            The payments a year, each of 1 / frequency.
        timing : {"due", "immediate"}
            Pay at the start of each period, or at its end.
        indexation : float
            The rise in the payments on each anniversary of the valuation, during the deferral too.
        benefit : {"level", "increasing", "decreasing"}
            The yearly amount from the end of the deferral: 1; or 1, 2, ...; or term, term - 1, ...
        """

        def value(life: Survival) -> np.ndarray:
            times, amounts = annuity_payments(
                life.span,
                term=term,
                deferral=deferral,
                frequency=frequency,
                timing=timing,
                indexation=indexation,
                benefit=benefit,
            )
            return life.expected(times, amounts * discount(interest, times))

        return self._value("annuity", age, fractional, _reach(term, deferral), value)

    def insurance(
        self,
        age: Age,
        interest: Interest,
        term: float | None = None,
        deferral: float = 0,
        frequency: int = 1,
        *,
        benefit: str = "level",
        fractional: str = "linear",
    ) -> Value:
        """The expected present value of 1, paid at the end of the period of death.

        Parameters
        ----------
        age, interest, benefit, fractional
            As for `annuity`.
        term : float, optional
            The years of cover, counted from the end of the deferral. For life by default.
        deferral : float
            The years before cover starts.
        frequency : int
            The periods a year: 12 pays at the end of the month of death.
        """

        def value(life: Survival) -> np.ndarray:
            bounds = periods(life.span, term, deferral, frequency)
            paid = benefits(len(bounds) - 1, frequency, benefit, term) * discount(interest, bounds[1:])
            # Summed by parts, so that it needs only survival; rounding can then leave -1e-17 for 0.
            return np.maximum(life.expected(bounds, np.diff(paid, prepend=0, append=0)), 0)

        return self._value("insurance", age, fractional, _reach(term, deferral), value)

    def pure_endowment(
        self, age: Age, interest: Interest, term: float, *, fractional: str = "linear"
    ) -> Value:
        """The expected present value of 1, paid after `term` years to a survivor; see `annuity`."""
        times = np.array([check_years("term", term)])
        paid = discount(interest, times)
        return self._value("pure_endowment", age, fractional, term, lambda life: life.expected(times, paid))

    def endowment(
        self, age: Age, interest: Interest, term: float, frequency: int = 1, *, fractional: str = "linear"
    ) -> Value:
        """The expected present value of 1, paid on death or after `term` years; see `insurance`."""
        total = self.pure_endowment(age, interest, term, fractional=fractional)
        total = total + self.insurance(age, interest, term, frequency=frequency, fractional=fractional)
        return total.rename("endowment") if isinstance(total, xr.DataArray) else total

    def joint_annuity(
        self,
        age: float,
        other_age: float,
        interest: Interest,
        term: float | None = None,
        deferral: float = 0,
        frequency: int = 1,
        timing: str = "due",
        *,
        other: "LifeTable | None" = None,
        status: str = "joint",
        indexation: float = 0.0,
        fractional: str = "linear",
    ) -> Value:
        """The expected present value of 1 a year on two lives, independent within each draw.

        Parameters
        ----------
        age, other_age : float
            The exact ages of the two lives.
        interest, term, deferral, frequency, timing, indexation, fractional
            As for `annuity`.
        other : LifeTable, optional
            The second life's table, if it is not this one. Draws are paired by their labels.
        status : {"joint", "last-survivor"}
            Pay while both are alive, or while either is.
        """
        check_choice("status", status, ("joint", "last-survivor"))
        other = self if other is None else other
        if not isinstance(other, LifeTable):
            raise TypeError(f"other must be a LifeTable, such as .cohort(1960) gives; got {other!r}.")
        (mine, theirs), reach = _paired(self._qx, other._qx), _reach(term, deferral)
        first = LifeTable(mine, infant_rule=self._infant_rule)._survival(age, fractional, reach)
        second = LifeTable(theirs, infant_rule=other._infant_rule)._survival(other_age, fractional, reach)
        times, amounts = annuity_payments(
            max(first.span, second.span),
            term=term,
            deferral=deferral,
            frequency=frequency,
            timing=timing,
            indexation=indexation,
        )
        amounts = amounts * discount(interest, times)
        total = np.zeros(mine.shape[:-1])
        for block in blocks(len(times), total.size):
            one, two = first.at(times[block]), second.at(times[block])
            total += (one * two if status == "joint" else one + two - one * two) @ amounts[block]
        # Adding the two keeps only the labels that hold for both lives.
        labels = mine.isel(age=0, drop=True) + theirs.isel(age=0, drop=True)
        return _plain(labels.copy(data=total).rename("joint_annuity"))

    def _overview(self) -> Overview:
        first, last = self.ages[0], self.ages[-1]
        sizes = "".join(f", {dim}: {size:,}" for dim, size in self._qx.sizes.items() if dim != "age")
        title = f"LifeTable{f' {self._name}' if self._name else ''} (ages {first}-{last}{sizes})"
        shown = sorted({first, last, *(age for age in (20, 40, 65, 80, 100) if first < age < last)})
        draws = [dim for dim in ("chain", "draw") if dim in self._qx.dims]
        columns = xr.Dataset({"qx": self._qx, "ex": self._column("ex", self._expectancies())})
        means = columns.sel(age=shown).mean(draws).reset_coords(drop=True)
        frame = means.to_dataframe(dim_order=means["qx"].dims).round({"qx": 6, "ex": 2})
        notes = ["Means over the draws."] if draws else []
        if Survival(self._qx.values).outliving() > 1e-4:
            notes.append(f"Those who outlive age {last} are taken to die at {last + 1}.")
        return Overview(title, table=frame, notes=notes, max_rows=_ROWS_SHOWN)

    def _column(self, name: str, values: np.ndarray) -> xr.DataArray:
        return self._qx.copy(deep=False, data=values).rename(name)

    def _a0(self, age: float) -> np.ndarray | None:
        """The time lived by infants who die, if the infant rule bears on a life of this age."""
        return infant_a0(self._qx.values[..., 0]) if self._infant_rule and age < 1 else None

    def _lived(self) -> np.ndarray:
        """The part of each year of age lived by those who start it."""
        lived = 1 - self._qx.values / 2
        if (a0 := self._a0(self.ages[0])) is not None:
            lived[..., 0] = 1 - (1 - a0) * self._qx.values[..., 0]
        return lived

    def _expectancies(self) -> np.ndarray:
        # Backwards from the end, so that ages which nobody reaches still get a value.
        ex, later = self._lived(), 0.5
        for at in reversed(range(ex.shape[-1])):
            ex[..., at] = later = ex[..., at] + (1 - self._qx.values[..., at]) * later
        return ex

    def _survival(self, age: Any, fractional: str, reach: float = np.inf) -> Survival:
        """The survival curve from an age, for a value that looks `reach` years ahead."""
        first, last = self.ages[0], self.ages[-1]
        if isinstance(age, bool) or not isinstance(age, numbers.Real):
            raise ValueError(f"age must be a number, such as 65; got {age!r}.")
        exact = float(age)
        if not first <= exact < last + 1:
            raise DataError(f"Age {exact:g} is outside the table. Choose an age from {first} to {last}.")
        life = Survival(self._qx.values[..., int(exact) - first :], exact % 1, fractional, self._a0(exact))
        if exact + reach > last + 1:
            warn_if_cut_short(life.outliving(), exact, last)
        return life

    def _value(
        self, name: str, age: Any, fractional: str, reach: float, value: Callable[[Survival], np.ndarray]
    ) -> Value:
        labels = self._qx.isel(age=0, drop=True).rename(name)
        if isinstance(age, xr.DataArray | np.ndarray):
            age = np.asarray(age).tolist()
        if isinstance(age, str) or not np.iterable(age):
            return _plain(labels.copy(data=value(self._survival(age, fractional, reach))))
        if not (ages := list(age)):
            raise ValueError("age is empty. Give one age or more.")
        values = np.stack([value(self._survival(each, fractional, reach)) for each in ages], axis=-1)
        return labels.expand_dims(age=ages, axis=-1).copy(data=values)


def _plain(value: xr.DataArray) -> Value:
    return value if value.ndim else value.values[()]


def _reach(term: float | None, deferral: float) -> float:
    return check_years("deferral", deferral) + (np.inf if term is None else check_years("term", term))


def _paired(mine: xr.DataArray, theirs: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Two tables over the same dimensions, age apart."""
    # A table for one population goes with any other, whatever that population is called.
    if mine.sizes.get("population") == 1:
        mine = mine.squeeze("population", drop=True)
    if theirs.sizes.get("population") == 1:
        theirs = theirs.squeeze("population", drop=True)
    try:
        mine, theirs = xr.align(mine, theirs, join="exact", exclude=["age"])
    except ValueError:
        raise DataError(
            "The two tables have different draws or populations. Take both from one forecast, and choose "
            "each life's population with table.sel(population=...)."
        ) from None
    mine, theirs = xr.broadcast(mine, theirs, exclude=["age"])
    mine = mine.transpose(..., "age")
    return mine, theirs.transpose(*mine.dims)
