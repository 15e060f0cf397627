"""A pension scheme's own mortality, measured against a national forecast or an official table.

`records` checks the members' records, and `exposure` counts their deaths and exposures. `reference` reads
the reference's rates, and `cells` sets them beside the counts. `model` is the PyMC model of the ratio, and
`scheme` fits it. The scheme's forecast is in `forecasting.relative`.
"""

from bayesmort.experience.exposure import experience_data
from bayesmort.experience.scheme import Scheme, fit_experience, scheme_from_record

__all__ = ["Scheme", "experience_data", "fit_experience", "scheme_from_record"]
