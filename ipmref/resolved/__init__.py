"""A scenario resolved: the rates and controls of each node, group, season and year.

`resolve(scenario)` gives the one value that both engines and every analysis read. The engines
share this and the schema, and nothing numerical.
"""

from ipmref.resolved.acting import FOR_EVER, Years, acting_during, acting_in
from ipmref.resolved.binding import parameters_in_order
from ipmref.resolved.campaigns import end_of_campaigns
from ipmref.resolved.cells import Cell, Rates, is_wild, overridden, patchable, selects
from ipmref.resolved.comparisons import Jump, jumps_moved_by
from ipmref.resolved.demands import law_conditions, route_totals, settling_total
from ipmref.resolved.drawn import DrawnNumber
from ipmref.resolved.epoch import Epoch, Route, is_switched_off
from ipmref.resolved.names import OF_MOVES, all_totals, rules_that_read_surveys, survey_names
from ipmref.resolved.rates import Stock
from ipmref.resolved.stocked_maturity import (
    chance_when_stocked,
    is_mature_for_certain,
    spawning_follows,
)
from ipmref.resolved.timing import (
    TABLES_WITH_STRENGTH,
    years_of_control,
    years_with_releases,
    years_with_strength,
)
from ipmref.resolved.whole import Resolved, resolve

__all__ = [
    "FOR_EVER",
    "OF_MOVES",
    "TABLES_WITH_STRENGTH",
    "Cell",
    "DrawnNumber",
    "Epoch",
    "Jump",
    "Rates",
    "Resolved",
    "Route",
    "Stock",
    "Years",
    "acting_during",
    "acting_in",
    "all_totals",
    "chance_when_stocked",
    "end_of_campaigns",
    "is_mature_for_certain",
    "is_switched_off",
    "is_wild",
    "jumps_moved_by",
    "law_conditions",
    "overridden",
    "parameters_in_order",
    "patchable",
    "resolve",
    "route_totals",
    "rules_that_read_surveys",
    "selects",
    "settling_total",
    "spawning_follows",
    "survey_names",
    "years_of_control",
    "years_with_releases",
    "years_with_strength",
]
