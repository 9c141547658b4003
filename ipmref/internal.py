"""What `ibmcarp`'s analyses use of the IPM, beyond its public names. It can change at any release.

The engine of individuals takes nothing from here, or the cross-check would prove nothing.
Each process's rates are called through its module, as in `survival.chance`.
"""

from ipmref import equilibrium, held, lifetimes, machine, memory, processes, slipped
from ipmref.course import Course
from ipmref.distributions import Component, log_normal_mass
from ipmref.held import COUNTLESS, Passage
from ipmref.ledger import Ledger
from ipmref.life_history import LifeHistory
from ipmref.lineages import interaction, persistence
from ipmref.linear import LinearSeason
from ipmref.mesh import LengthMesh, expected_count
from ipmref.no_expectation import features_without_expectation, require_expectation
from ipmref.notes.lengths import fish_on_steps
from ipmref.numbers import number_at
from ipmref.one_draw import as_written, at_draw, each_draw, naming_the_draw
from ipmref.processes import (
    birthday,
    growth,
    harvest,
    mating,
    movement,
    offspring,
    quota,
    spawning,
    survey,
    survival,
)
from ipmref.processes.grid import Grid, growth_kernels
from ipmref.processes.mating import Mating
from ipmref.processes.states import States
from ipmref.processes.survey import Seen
from ipmref.processes.totals import Totals, stock
from ipmref.projection import batches, censuses, has_own_rates, mean_draws, summarise
from ipmref.reference import reference, smoothed
from ipmref.rules.genetics import SUM_TOLERANCE
from ipmref.scaling import scaled
from ipmref.spectrum import dominant
from ipmref.start import as_first_counted, notes_on_empty_nodes, stable_fish
from ipmref.system import System
from ipmref.unfished import StockRecruit, Unfished
from ipmref.yearly import Yearly, when_rare

__all__ = [
    "COUNTLESS",
    "SUM_TOLERANCE",
    "Component",
    "Course",
    "Grid",
    "Ledger",
    "LengthMesh",
    "LifeHistory",
    "LinearSeason",
    "Mating",
    "Passage",
    "Seen",
    "States",
    "StockRecruit",
    "System",
    "Totals",
    "Unfished",
    "Yearly",
    "as_first_counted",
    "as_written",
    "at_draw",
    "batches",
    "birthday",
    "censuses",
    "dominant",
    "each_draw",
    "equilibrium",
    "expected_count",
    "features_without_expectation",
    "fish_on_steps",
    "growth",
    "growth_kernels",
    "harvest",
    "has_own_rates",
    "held",
    "interaction",
    "lifetimes",
    "log_normal_mass",
    "machine",
    "mating",
    "mean_draws",
    "memory",
    "movement",
    "naming_the_draw",
    "notes_on_empty_nodes",
    "number_at",
    "offspring",
    "persistence",
    "processes",
    "quota",
    "reference",
    "require_expectation",
    "scaled",
    "slipped",
    "smoothed",
    "spawning",
    "stable_fish",
    "stock",
    "summarise",
    "survey",
    "survival",
    "when_rare",
]
