"""How a model is to be fitted."""

import numbers
from dataclasses import dataclass

from bayesmort.errors import check_choice, check_count

METHODS = ("nuts", "laplace", "mle")


@dataclass(frozen=True)
class Settings:
    method: str = "nuts"
    draws: int = 1000
    chains: int = 4
    tune: int = 200
    thin: int | None = None
    target_accept: float = 0.7
    cores: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        for name in ("draws", "chains", "tune", "thin", "cores"):
            if (value := getattr(self, name)) is not None or name not in ("thin", "cores"):
                object.__setattr__(self, name, check_count(name, value))
        if not isinstance(self.target_accept, numbers.Real) or not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1; got {self.target_accept!r}.")
