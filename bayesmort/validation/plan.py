"""The settings that all folds of a cross-validation share."""

from dataclasses import asdict, dataclass
from typing import Any

from bayesmort.inference.settings import Settings


@dataclass(frozen=True)
class Plan:
    """Everything but the data, the models and the years that decides a fold's result."""

    sampler: Settings
    seed: int
    shock_years: tuple[int, ...]
    forecast: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        sampler = {
            name: value for name, value in asdict(self.sampler).items() if name not in ("cores", "progress")
        }
        return {
            "sampler": sampler,
            "seed": self.seed,
            "shock_years": self.shock_years,
            "forecast": self.forecast,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Plan":
        return cls(
            Settings(**saved["sampler"]), saved["seed"], tuple(saved["shock_years"]), saved["forecast"]
        )
