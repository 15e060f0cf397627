"""The settings that all folds of a cross-validation share."""

from dataclasses import dataclass
from typing import Any

from bayesmort.models.solving import Settings


@dataclass(frozen=True)
class Plan:
    """Everything but the data, the models and the years that decides a fold's result."""

    sampler: Settings
    seed: int
    shock_years: tuple[int, ...]
    forecast: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        return {
            "sampler": self.sampler.as_json(),
            "seed": self.seed,
            "shock_years": self.shock_years,
            "forecast": self.forecast,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Plan":
        return cls(
            Settings(**saved["sampler"]), saved["seed"], tuple(saved["shock_years"]), saved["forecast"]
        )
