"""Life tables, annuity and insurance values, and their longevity risk."""

from bayesmort.actuarial.book import value_book
from bayesmort.actuarial.lifetable import LifeTable
from bayesmort.actuarial.projected import cohort_table, improvement_table, period_table
from bayesmort.actuarial.risk import risk_summary
from bayesmort.actuarial.surface import RateSurface

__all__ = [
    "LifeTable",
    "RateSurface",
    "cohort_table",
    "improvement_table",
    "period_table",
    "risk_summary",
    "value_book",
]
