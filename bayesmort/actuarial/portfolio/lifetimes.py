"""What is paid to some members and their spouses when each is given a random lifetime."""

import numpy as np

from bayesmort.actuarial.portfolio.benefits import Schedule, Terms, split_by, spouse_values
from bayesmort.actuarial.portfolio.mortality import Rates, alive_at_birthdays


def simulate(
    members: np.recarray, rates: Rates, terms: Terms, scenarios: int, rng: np.random.Generator
) -> np.ndarray:
    """The present value in each scenario, for points that each stand for one member.

    Scenario j takes its mortality from draw j, or from the only draw.
    """
    total = np.zeros(scenarios)
    for cohort in split_by(members, "cohort"):
        life = alive_at_birthdays(rates(cohort.population[0], int(cohort.born[0]), int(cohort.whole_age[0])))
        for at, luck in enumerate(1 - rng.random((scenarios, len(cohort))).T):
            point, member = cohort[at : at + 1].view(np.recarray), cohort[at]
            death, pay = _lifetimes(life, member.age % 1, luck), Schedule(point, terms, len(life) - 1)
            value = (
                _accrued(pay.times, pay.contingent_value, death)
                + (death >= member.start) * pay.certain_value.sum()
            )
            if member.spouse_population:
                spouse = alive_at_birthdays(
                    rates(member.spouse_population, int(member.spouse_born), int(member.spouse_age))
                )
                later = np.maximum(
                    _lifetimes(spouse, member.spouse_age % 1, 1 - rng.random(scenarios)), death
                )
                paid = spouse_values(point, terms, len(spouse) - 1)
                ends = _accrued(
                    np.arange(len(spouse) - 1)[:, None] + terms.times, paid, np.stack([death, later])
                )
                value += (rng.random(scenarios) < member.married) * (ends[1] - ends[0])
            total += member.weight * value
    return total


def _lifetimes(alive: np.ndarray, part: float, luck: np.ndarray) -> np.ndarray:
    """The times at which survival from `part` of a year past the first birthday falls to `luck`."""
    alive, scenarios = np.broadcast_to(alive, (len(alive), len(luck))), np.arange(len(luck))
    level = luck * (1 - part * (1 - alive[1]))
    years = (alive[1:] >= level).sum(axis=0)
    before, after = alive[years, scenarios], alive[years + 1, scenarios]
    return years + (before - level) / (before - after) - part


def _accrued(times: np.ndarray, values: np.ndarray, until: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(values))[np.searchsorted(times.ravel(), until, side="right")]
