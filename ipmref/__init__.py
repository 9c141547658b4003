"""The integral projection model: the expectation of a scenario on a length mesh.

The names in `__all__` are the public interface. The modules are internal.
"""

from ipmref.kernel import Kernels, kernels
from ipmref.lineages import Branching, branching
from ipmref.model import Model
from ipmref.no_expectation import NoExpectation
from ipmref.projection import Projection, project
from ipmref.scenario.faults import ScenarioError
from ipmref.spectrum import Eigen, eigen

__all__ = [
    "Branching",
    "Eigen",
    "Kernels",
    "Model",
    "NoExpectation",
    "Projection",
    "ScenarioError",
    "branching",
    "eigen",
    "kernels",
    "project",
]
