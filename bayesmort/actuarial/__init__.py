"""Life tables, annuity and insurance values, and their longevity risk."""

from bayesmort.actuarial.lifetable import LifeTable
from bayesmort.actuarial.surface import RateSurface

__all__ = ["LifeTable", "RateSurface"]
