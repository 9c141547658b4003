"""Individual-based simulation of fish populations under control, beside their IPM.

The names in `__all__` are the public interface. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ibmcarp.version import VERSION

if TYPE_CHECKING:
    from ibmcarp import figures
    from ibmcarp.checking.suite import check
    from ibmcarp.errors import InputError, RunStopped
    from ibmcarp.fitting.fit import fit
    from ibmcarp.fitting.found import Fit
    from ibmcarp.fitting.life_history import new
    from ibmcarp.formats.cdmetapop.convert import import_cdmetapop
    from ibmcarp.formats.scenario_file import load
    from ibmcarp.formats.usgs.convert import import_usgs
    from ibmcarp.questions.analysis.command import analyse
    from ibmcarp.questions.rare import rare
    from ibmcarp.questions.recovery import recovery
    from ibmcarp.questions.risk import risk
    from ibmcarp.questions.sensitivity import sensitivity
    from ibmcarp.questions.simulation import simulate
    from ibmcarp.questions.solve import solve
    from ibmcarp.questions.sweep import sweep
    from ibmcarp.questions.variance import variance
    from ibmcarp.results import Result, read
    from ibmcarp.scenario import Scenario
    from ibmcarp.store.captures import export_captures
    from ibmcarp.store.export import export
    from ibmcarp.store.genotypes import export_genotypes
    from ipmref import ScenarioError

__version__ = VERSION
__all__ = [
    "Fit",
    "InputError",
    "Result",
    "RunStopped",
    "Scenario",
    "ScenarioError",
    "analyse",
    "check",
    "export",
    "export_captures",
    "export_genotypes",
    "figures",
    "fit",
    "import_cdmetapop",
    "import_usgs",
    "load",
    "new",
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
    "analyse": "ibmcarp.questions.analysis.command",
    "check": "ibmcarp.checking.suite",
    "Fit": "ibmcarp.fitting.found",
    "export": "ibmcarp.store.export",
    "export_captures": "ibmcarp.store.captures",
    "export_genotypes": "ibmcarp.store.genotypes",
    "fit": "ibmcarp.fitting.fit",
    "import_cdmetapop": "ibmcarp.formats.cdmetapop.convert",
    "import_usgs": "ibmcarp.formats.usgs.convert",
    "load": "ibmcarp.formats.scenario_file",
    "new": "ibmcarp.fitting.life_history",
    "read": "ibmcarp.results",
    "risk": "ibmcarp.questions.risk",
    "variance": "ibmcarp.questions.variance",
    "rare": "ibmcarp.questions.rare",
    "recovery": "ibmcarp.questions.recovery",
    "sweep": "ibmcarp.questions.sweep",
    "solve": "ibmcarp.questions.solve",
    "sensitivity": "ibmcarp.questions.sensitivity",
    "simulate": "ibmcarp.questions.simulation",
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
