"""What `ibmcarp`'s analyses use of the IPM, beyond its public names. It can change at any release.

The engine of individuals takes nothing from here, or the cross-check would prove nothing.
Each process's rates are called through its module, as in `survival.chance`.
"""

from ipmref import processes
from ipmref.lineages import interaction, persistence
from ipmref.mesh import LengthMesh, log_normal_mass
from ipmref.no_expectation import features_without_expectation, require_expectation
from ipmref.numbers import number_at
from ipmref.processes import birthday, growth, harvest, mating, movement, spawning, survival
from ipmref.processes.growth import growth_sd
from ipmref.processes.mating import Mating
from ipmref.processes.states import States
from ipmref.projection import batches, censuses, mean_draws, summarise
from ipmref.rules.genetics import SUM_TOLERANCE
from ipmref.scaling import scaled
from ipmref.system import System

__all__ = [
    "SUM_TOLERANCE",
    "LengthMesh",
    "Mating",
    "States",
    "System",
    "batches",
    "birthday",
    "censuses",
    "features_without_expectation",
    "growth",
    "growth_sd",
    "harvest",
    "interaction",
    "log_normal_mass",
    "mating",
    "mean_draws",
    "movement",
    "number_at",
    "persistence",
    "processes",
    "require_expectation",
    "scaled",
    "spawning",
    "summarise",
    "survival",
]
