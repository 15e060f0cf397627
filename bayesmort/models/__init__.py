"""The models, and the parts from which users can declare their own. Importing one registers its name."""

from bayesmort.models.acfm import ACFM
from bayesmort.models.additive import Additive
from bayesmort.models.apc import APC
from bayesmort.models.base import Model
from bayesmort.models.cbd import CBD, M6, M7
from bayesmort.models.cfm import CFM
from bayesmort.models.classical_lc import ClassicalLC
from bayesmort.models.components import Fixed, Level, Loading
from bayesmort.models.gamm import GAMM
from bayesmort.models.joint_k import JointK
from bayesmort.models.lee_carter import LC
from bayesmort.models.multiplicative import Multiplicative
from bayesmort.models.naive import Naive
from bayesmort.models.plat import Plat
from bayesmort.models.priors import Prior as Prior
from bayesmort.models.renshaw_haberman import RH
from bayesmort.models.structure import Structure
from bayesmort.models.trends import Cohort, Period

__all__ = [
    "ACFM",
    "APC",
    "CBD",
    "CFM",
    "GAMM",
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
    "Multiplicative",
    "Naive",
    "Period",
    "Plat",
    "Structure",
]
