"""Life tables, annuity and insurance values, and their longevity risk. Nothing here needs PyMC.

`life/` holds the life table, `portfolio/` the valuation of a book of lives, and `capital/` its capital and
hedges. `surface.py` reads life tables off a forecast, and `risk.py` summarises the draws of a value.
`inputs.py`, `interest.py` and `payments.py` check and interpret what users state: values by age, yield
curves and the terms of a contract.
"""

from bayesmort.actuarial.life.table import LifeTable
from bayesmort.actuarial.portfolio.bases import compare_bases
from bayesmort.actuarial.portfolio.valuation import value_book
from bayesmort.actuarial.risk import risk_summary
from bayesmort.actuarial.surface import Projected, RateSurface, SurfaceReader

__all__ = [
    "LifeTable",
    "Projected",
    "RateSurface",
    "SurfaceReader",
    "compare_bases",
    "risk_summary",
    "value_book",
]
