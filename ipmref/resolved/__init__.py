"""A scenario resolved: the rates and controls of each node, group, season and year.

`resolve(scenario)` gives the one value that both engines and every analysis read. The engines
share this and the schema, and nothing numerical.
"""

from ipmref.resolved.cells import Cell, Rates, is_wild, overridden, patchable, selects
from ipmref.resolved.epoch import Epoch, Route
from ipmref.resolved.whole import Resolved, resolve

__all__ = [
    "Cell",
    "Epoch",
    "Rates",
    "Resolved",
    "Route",
    "is_wild",
    "overridden",
    "patchable",
    "resolve",
    "selects",
]
