"""Cross-validation, scores and stacking.

`api` checks the arguments, and makes a `task` for each model on each of the `splits`. `running` spreads the
tasks over processes, and a `checkpoint` keeps those that finish. A task returns `predictions` of rates and of
`life_values`, which `fold_results` collects. The `result` computes `scores` and `stacking` weights from them
on demand. `point` scores any point forecast.
"""

from bayesmort.validation.api import cross_validate
from bayesmort.validation.point import accuracy
from bayesmort.validation.result import CrossValidation, cross_validation_from_record
from bayesmort.validation.splits import folds

__all__ = ["CrossValidation", "accuracy", "cross_validate", "cross_validation_from_record", "folds"]
