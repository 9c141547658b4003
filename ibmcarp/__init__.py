"""Individual-based simulation of fish populations under control, beside their IPM.

The names in `__all__` are the public interface. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ibmcarp.version import VERSION

if TYPE_CHECKING:
    from ibmcarp import figures
    from ibmcarp.analysis.check.suite import check
    from ibmcarp.analysis.fitting.fit import fit
    from ibmcarp.analysis.fitting.found import Fit
    from ibmcarp.analysis.rare import rare
    from ibmcarp.analysis.recovery import recovery
    from ibmcarp.analysis.risk import risk
    from ibmcarp.analysis.sensitivity import sensitivity
    from ibmcarp.analysis.simulation import simulate
    from ibmcarp.analysis.solve import solve
    from ibmcarp.analysis.sweep import sweep
    from ibmcarp.analysis.variance import variance
    from ibmcarp.errors import InputError, RunStopped
    from ibmcarp.formats.scenario_file import load
    from ibmcarp.formats.usgs.convert import import_usgs
    from ibmcarp.results import Result, read
    from ibmcarp.runs.captures import export_captures
    from ibmcarp.runs.export import export
    from ibmcarp.runs.genotypes import export_genotypes
    from ibmcarp.scenario import Scenario
    from ipmref import ScenarioError

__version__ = VERSION
__all__ = [
    "Fit",
    "InputError",
    "Result",
    "RunStopped",
    "Scenario",
    "ScenarioError",
    "check",
    "export",
    "export_captures",
    "export_genotypes",
    "figures",
    "fit",
    "import_usgs",
    "load",
    "rare",
    "read",
    "recovery",
    "risk",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
    "variance",
]

# Each name is imported when first used, so that the command line starts quickly.
_HOMES = {
    "InputError": "ibmcarp.errors",
    "Result": "ibmcarp.results",
    "RunStopped": "ibmcarp.errors",
    "Scenario": "ibmcarp.scenario",
    "ScenarioError": "ipmref",
    "check": "ibmcarp.analysis.check.suite",
    "Fit": "ibmcarp.analysis.fitting.found",
    "export": "ibmcarp.runs.export",
    "export_captures": "ibmcarp.runs.captures",
    "export_genotypes": "ibmcarp.runs.genotypes",
    "fit": "ibmcarp.analysis.fitting.fit",
    "import_usgs": "ibmcarp.formats.usgs.convert",
    "load": "ibmcarp.formats.scenario_file",
    "read": "ibmcarp.results",
    "risk": "ibmcarp.analysis.risk",
    "variance": "ibmcarp.analysis.variance",
    "rare": "ibmcarp.analysis.rare",
    "recovery": "ibmcarp.analysis.recovery",
    "sweep": "ibmcarp.analysis.sweep",
    "solve": "ibmcarp.analysis.solve",
    "sensitivity": "ibmcarp.analysis.sensitivity",
    "simulate": "ibmcarp.analysis.simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "figures":
            return import_module("ibmcarp.figures")
        if name not in _HOMES:
            raise AttributeError(f"module 'ibmcarp' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
