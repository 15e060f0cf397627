"""Opening saved results."""

import os
from typing import Any

from bayesmort import storage
from bayesmort.errors import DataError
from bayesmort.experience import scheme_from_record
from bayesmort.fitting import fit_from_record
from bayesmort.forecasting import forecast_from_record
from bayesmort.forecasting.relative import relative_from_record
from bayesmort.validation import cross_validation_from_record

_KINDS: dict[str, Any] = {
    "fit": fit_from_record,
    "forecast": forecast_from_record,
    "scheme": scheme_from_record,
    "scheme forecast": relative_from_record,
    "cross-validation": cross_validation_from_record,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Fit`, `Forecast`, `CrossValidation` or `Scheme`.

    Parameters
    ----------
    path
        A file written by a `save` method. Nothing in it is run as code.

    Raises
    ------
    DataError
        If the file is damaged, was not saved by bayesmort, or has a newer format.
    """
    kind, record = storage.read(path)
    if kind not in _KINDS:
        raise DataError(f"{path} holds a {kind}, not a fit, a forecast or a cross-validation.")
    try:
        return _KINDS[kind](record)
    except DataError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        # The checksum has passed, so the file is whole.
        raise DataError(
            f"{path} holds settings that this bayesmort does not know ({error}). Upgrade bayesmort, or "
            "define your own model as it was when you saved it."
        ) from error
