"""Official, projected and graduated mortality tables. Each gives a LifeTable by `cohort` or `period`."""

from bayesmort.tables.age_shift import AgeShiftTable
from bayesmort.tables.base import PeriodTable, Table
from bayesmort.tables.improvement import ImprovementTable
from bayesmort.tables.mixed import MixedTable
from bayesmort.tables.observed import ObservedTable
from bayesmort.tables.official import load
from bayesmort.tables.official import names as list
from bayesmort.tables.pension import PensionTable
from bayesmort.tables.select import SelectTable
from bayesmort.tables.society import soa, soa_values
from bayesmort.tables.trend import TrendTable

__all__ = [
    "AgeShiftTable",
    "ImprovementTable",
    "MixedTable",
    "ObservedTable",
    "PensionTable",
    "PeriodTable",
    "SelectTable",
    "Table",
    "TrendTable",
    "list",
    "load",
    "soa",
    "soa_values",
]
