"""The dataset's shape and checks."""

from bayesmort.data.dataset import DIMS, age_labels, check_data, observed_rates, rate_name
from bayesmort.data.export import write_csv
from bayesmort.data.grouping import group_ages
from bayesmort.data.readiness import check_fit_ready

__all__ = [
    "DIMS",
    "age_labels",
    "check_data",
    "check_fit_ready",
    "group_ages",
    "observed_rates",
    "rate_name",
    "write_csv",
]
