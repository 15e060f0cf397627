"""Every constant of the Gaussian-process model and of the forecasts' second stage, with its source.

Rates and scales are on the link's scale, so 0.01 is about 1%. *Learned* values are what
``benchmarks/priors.py`` prints: maximum marginal likelihood on eight countries, from 1950 to 2005.
*Chosen* values are round numbers. A saved forecast holds `as_json()`.
"""

import json
from typing import Any

# Ages. Chosen. Kernels act on x + AGE_WARP log(1 + x), since a year of childhood changes more than a later
# one.
AGE_WARP = 4.0
AGE_LENGTH = 12.0
# Logistic curves, as (age at one half, width in years): change fades at the oldest ages, the young have
# changes of their own, and epidemics and hard winters strike the old.
FADING_AGES, YOUNG_AGES, OLD_AGES = (94.0, 7.0), (48.0, 6.0), (68.0, 16.0)
# An open age group acts at this many years past its start.
OPEN_AGE_OFFSET = 5.0

# Years. Chosen. The yearly autocorrelations of a local slope, of the slow slope, and of one age's own misfit.
SLOPE_DECAY, SLOW_SLOPE_DECAY, OWN_DECAY = 0.9, 0.97, 0.9
# The same for the gap between countries (a half-life of 34 years), and between the sexes (14 years). Chosen:
# if the sexes' gap reverts as slowly as the other, men outlive women in a century in one draw of twelve.
COUNTRY_GAP_DECAY, SEX_GAP_DECAY = 0.98, 0.95

# Cohorts. Chosen. A Matérn length in years of birth, and the variance of single cohorts relative to it.
COHORT_LENGTH, COHORT_NUGGET = 20.0, 0.015

# The medians of the scales' log-normal priors, for all populations together and for half the gap between the
# sexes. Learned.
SCALES = {
    "noise_old": (0.032, 0.0013),
    "noise_smooth": (0.0054, 0.0017),
    "walk_common": (0.0073, 0.00029),
    "walk_smooth": (0.0059, 0.00031),
    "walk_young": (0.027, 0.0057),
    "slope_common": (0.0044, 0.00052),
    "slope_smooth": (0.0041, 0.0031),
    "slope_young": (0.018, 0.0069),
    "slow_slope": (0.0014, 0.0045),
    "drift_smooth": (0.00025, 0.001),
    "drift_young": (0.0011, 0.001),
    "cohort": (0.058, 0.027),
}
# The sd of the log scales. Chosen: a scale is within a factor of e of its median with probability 0.95.
SCALE_SD = 0.5
# The layers of countries may as well be regions, which differ far less. Chosen: with this factor on the
# medians and this sd, the variances have about the same prior mean as a country's own.
COUNTRY_FACTOR, COUNTRY_SCALE_SD = 0.5, 1.0
# The log sd of the factor by which one country is more restless than the rest. Chosen: within a factor of 2.
MULTIPLIER_SD = 0.3
# The mean and sd of the long-run drift. The mean is learned. The sd is chosen, wider than the countries'
# 0.006.
DRIFT = (-0.015, 0.01)
# Children's mortality falls faster. The extra drift is learned, and the logistic curve of its ages is chosen.
CHILD_DRIFT, CHILD_AGES = -0.026, (15.0, 6.0)

# Levels. Chosen to be vague: the mean and sd of the level at age 60, and the sds of its slope a year of age,
# of a smooth curve around that line at old and at young ages, and of a gap between populations.
LEVEL, LEVEL_SD, AGE_SLOPE_SD, CURVE_SD, YOUNG_CURVE_SD, GAP_SD = -4.5, 4.0, 0.1, 0.5, 2.5, 0.4
# The prior guess of what the smooth curve misses at one old age, and at one young age. Chosen.
ROUGHNESS, YOUNG_ROUGHNESS = 0.01, 0.06
# The size of one age's own misfit, beyond which the data must show it. Chosen.
OWN_SD = 0.02

# The period index of a structure. Chosen. The variances of its one-year noise and of its local slope, as
# shares of a step's, with their prior probabilities. A step holds the noise of two years.
INDEX_NOISE_SHARES = {0.0: 0.35, 0.075: 0.22, 0.15: 0.17, 0.225: 0.12, 0.3: 0.08, 0.375: 0.04, 0.45: 0.02}
INDEX_SLOPE_SHARES = {0.0: 0.25, 0.04: 0.2, 0.1: 0.2, 0.25: 0.2, 0.6: 0.15}
INDEX_SLOPE_DECAY = 0.95
# Over so many years, each age's trend under a structure turns into a line through those of so many nearby
# ages. Chosen.
TREND_SMOOTHING_YEARS, TREND_SMOOTHING_AGES = 15.0, 12.0

# Shocks. Chosen so that half of an excess is left after a year, as in the CMI's and the Dutch AG's tables:
# the median and log sd of its half-life in years, and the parameters of the beta prior on the share that
# stays for good.
SHOCK_HALF_LIFE, SHOCK_LASTING = (0.75, 0.8), (1.0, 5.0)
# So many years after a declared one may hold its excess. By the fourth, less than a twentieth is usually left
# to pass.
RUN_OFF_YEARS = 3
# The sd of an excess at all ages, and of its smooth curve in age, chosen to be vague; and the share of itself
# by which it strays from its run-off. Chosen.
EXCESS_SD, EXCESS_CURVE_SD, SHOCK_IRREGULARITY = 0.3, 0.1, 0.15
# A long-term rate is reached in so many years, and tapers to 0 between these ages, as is the CMI's custom.
CONVERGENCE_YEARS, TAPER_AGES = 20, (85, 110)

# Numerical choices. There is a basis function for so many warped ages, and one in the state for so many
# cohorts.
BASIS_SPACING, COHORT_SPACING = 6.0, 5.0
# At least this share of the age groups is left outside the basis, to measure the noise with.
NOISE_SHARE = 0.4
# Populations are averaged with weights 1 / (sampling variance + this²): by size if small, equally if large.
POOLING_SD = 0.1
# Each distinct value of the scales needs a pass of the filter. The Laplace approximation takes so many.
LAPLACE_POINTS = 32
# A prior guess of a variance, or a pooled estimate, counts as this many observations.
PRIOR_COUNT = 4.0


def as_json() -> dict[str, Any]:
    """The constants by name, with text for keys."""
    named = {name: value for name, value in globals().items() if name.isupper()}
    return json.loads(json.dumps(named))
