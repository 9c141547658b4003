"""What `ibmcarp`'s analyses use of the IPM, beyond its public names. It can change at any release.

The engine of individuals takes nothing from here, or the cross-check would prove nothing.
"""

from ipmref import processes, rates
from ipmref.lineages import interaction, persistence
from ipmref.mating import Mating
from ipmref.mesh import LengthMesh, log_normal_mass
from ipmref.numbers import number_at
from ipmref.projection import batches, censuses, mean_draws, summarise
from ipmref.rates import States, growth_sd
from ipmref.rules.genetics import SUM_TOLERANCE
from ipmref.scaling import scaled
from ipmref.system import Spawning, System, features_without_expectation, require_expectation

__all__ = [
    "SUM_TOLERANCE",
    "LengthMesh",
    "Mating",
    "Spawning",
    "States",
    "System",
    "batches",
    "censuses",
    "features_without_expectation",
    "growth_sd",
    "interaction",
    "log_normal_mass",
    "mean_draws",
    "number_at",
    "persistence",
    "processes",
    "rates",
    "require_expectation",
    "scaled",
    "summarise",
]
