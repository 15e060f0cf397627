"""The models, and the terms from which users can declare their own. Importing a model registers its name.

`protocol` states what the other packages ask of a model, and `base` holds the options that all share. A
`structure` is a sum of products of `terms`, and `structures` declares the published ones. `naive`,
`classical_lc` and `gamm` have solvers of their own. `observation` ties a predictor to the data.
"""

from bayesmort.models.base import Model
from bayesmort.models.classical_lc import ClassicalLC
from bayesmort.models.gamm import GAMM
from bayesmort.models.gp import GP
from bayesmort.models.multi_population import MultiPopulation
from bayesmort.models.naive import Naive
from bayesmort.models.priors import Prior as Prior
from bayesmort.models.structure import Structure
from bayesmort.models.structures.acfm import ACFM
from bayesmort.models.structures.additive import Additive
from bayesmort.models.structures.apc import APC
from bayesmort.models.structures.cbd import CBD, M6, M7
from bayesmort.models.structures.cfm import CFM
from bayesmort.models.structures.joint_k import JointK
from bayesmort.models.structures.lee_carter import LC
from bayesmort.models.structures.multiplicative import Multiplicative
from bayesmort.models.structures.plat import Plat
from bayesmort.models.structures.renshaw_haberman import RH
from bayesmort.models.terms.age import Fixed, Level, Loading
from bayesmort.models.terms.cohort import Cohort
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import Offset, Speed

__all__ = [
    "ACFM",
    "APC",
    "CBD",
    "CFM",
    "GAMM",
    "GP",
    "LC",
    "M6",
    "M7",
    "RH",
    "Additive",
    "ClassicalLC",
    "Cohort",
    "Fixed",
    "JointK",
    "Level",
    "Loading",
    "Model",
    "MultiPopulation",
    "Multiplicative",
    "Naive",
    "Offset",
    "Period",
    "Plat",
    "Speed",
    "Structure",
]
