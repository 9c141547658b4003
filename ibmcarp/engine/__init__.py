"""The compiled simulation of individual fish. It never sees the mesh.

`year` has the order of events, and `processes` a module for each. `observers` count and record
the fish. `core` is the machinery of speed.
"""

# Compiled code knows each slot by the order in which they were declared. This fixes that order.
from ibmcarp.engine import year as year
