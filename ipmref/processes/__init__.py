"""The processes of the IPM, one module each. `ipmref.year` puts them in order.

A module follows its paragraph of docs/model.md, and has three parts:

- functions that give its rates for some fish, which can be states of the mesh or real individuals;
- `build`, which puts those rates on the mesh for one season;
- its expectation on fish[node, group, batch, state], and the transpose where there is one.

A rate can be None only for a group that a later change brings in. It then does nothing.

They share `states` (where a curve is evaluated), `grid` (the layout of the arrays) and `process`
(what a process must provide).
"""

from ipmref.processes.grid import total
from ipmref.processes.states import States

__all__ = ["States", "total"]
