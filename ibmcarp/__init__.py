"""Individual-based simulation of fish populations under control, beside their IPM.

The names in `__all__` are the public interface. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ibmcarp.analysis.check.suite import check
    from ibmcarp.errors import InputError, RunStopped
    from ibmcarp.formats.scenario_file import load
    from ibmcarp.runs.result import Result, read
    from ibmcarp.runs.simulation import simulate
    from ibmcarp.scenario import Scenario
    from ipmref import ScenarioError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "RunStopped",
    "Scenario",
    "ScenarioError",
    "check",
    "load",
    "read",
    "simulate",
]

# Each name is imported when first used, so that the command line starts quickly.
_HOMES = {
    "InputError": "ibmcarp.errors",
    "Result": "ibmcarp.runs.result",
    "RunStopped": "ibmcarp.errors",
    "Scenario": "ibmcarp.scenario",
    "ScenarioError": "ipmref",
    "check": "ibmcarp.analysis.check.suite",
    "load": "ibmcarp.formats.scenario_file",
    "read": "ibmcarp.runs.result",
    "simulate": "ibmcarp.runs.simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ibmcarp' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
