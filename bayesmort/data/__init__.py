"""The dataset's shape and checks."""

from bayesmort.data.dataset import DIMS, age_labels, check_data, observed_rates, rate_name
from bayesmort.data.grouping import group_ages

__all__ = ["DIMS", "age_labels", "check_data", "group_ages", "observed_rates", "rate_name"]
