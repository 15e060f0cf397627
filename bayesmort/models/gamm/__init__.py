"""The generalised additive mixed model, which has a solver of its own."""

from bayesmort.models.gamm.model import GAMM

__all__ = ["GAMM"]
