"""The scale that a title states, and the last check that what was read is human mortality."""

import xarray as xr

from bayesmort.data.dataset import DIMS
from bayesmort.data.plausibility import check_scale, implausibility, scale_remedy
from bayesmort.errors import DataError
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice
from bayesmort.readers.parsing import words

_MAX_REMARK = 200  # characters; a longer one is an essay, in which any number may come up


def stated_scale(job: Job, of_rates: bool = True) -> tuple[int, str]:
    """The first unit of rates, or of counts, in the titles and footnotes, with its remark; else 1."""
    found = [(*words.split_unit(remark)[1:], remark) for remark in job.remarks if len(remark) < _MAX_REMARK]
    # A percentage is more often a rate of interest, so it comes last.
    for unit, is_rate, remark in sorted(found, key=lambda one: one[0] == 100):
        if unit > 1 and is_rate == of_rates:
            return int(unit), remark
    return 1, ""


def settle_scale(data: xr.Dataset, labelled: bool, job: Job) -> xr.Dataset:
    """Apply a title's scale if only that gives human mortality. `labelled` says that a header gave one."""
    given, is_rate = job.options.scale, "deaths" not in data
    name = next(name for name in ("mx", "qx", "exposure") if name in data)
    unit, remark = (1, "") if labelled else stated_scale(job, is_rate)
    scale = 0 if labelled else given or 1
    values = data[name].values
    scaled = data.assign({name: (DIMS, values * scale / unit if is_rate else values * unit)})
    if unit not in (1, given) and not implausibility(scaled):
        remedy = advice("Pass {scale}.", scale=unit) if is_rate else "Multiply any counts in thousands."
        if not implausibility(data):
            if given is None and unit > 100:
                confirm = advice(" If it does not, {scale} confirms that.", scale=1)
                job.warn(f"The remark {remark!r} may give a unit, which is not applied. ", remedy, confirm)
        elif given is None:
            done = (
                advice("the rates are read with {scale}", scale=unit)
                if is_rate
                else "the exposures are in thousands"
            )
            job.warn(f"As the file says {remark!r}, ", done, ".")
            data, scale = scaled, unit
        elif is_rate:
            raise DataError(f"The file says {remark!r}, not per {given:,g}. ", remedy)
    for message in (messages := check_scale(data, scale)):
        job.warn(message)
    if not messages and (reason := implausibility(data)):
        job.warn(reason, " ", scale_remedy(data, scale))
    return data
