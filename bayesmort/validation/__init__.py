"""Folds, scores, cross-validation and stacking."""

from bayesmort.validation.api import cross_validate
from bayesmort.validation.point import accuracy
from bayesmort.validation.result import CrossValidation
from bayesmort.validation.splits import folds

__all__ = ["CrossValidation", "accuracy", "cross_validate", "folds"]
