"""Contracts that hedge longevity risk. The result of `value_book` prices and tests them with `hedge`."""

from bayesmort.actuarial.capital.instruments import IndemnitySwap, IndexSwap, QForward, SurvivorForward

__all__ = ["IndemnitySwap", "IndexSwap", "QForward", "SurvivorForward"]
