"""Refusing a check that cannot fit in memory, before any of it is run."""

from ibmcarp.checking.extrapolation import REPLICATES
from ibmcarp.checking.projections import fine_points_for
from ibmcarp.ensemble.memory import BYTES_PER_TALLY, MemoryLedger
from ibmcarp.ensemble.replicates import SIZE_CLASSES
from ibmcarp.scenario import Scenario
from ipmref.internal import growth_kernels, memory
from ipmref.resolved import resolve

_WORKING_KERNELS = 2 * memory.WORKING_KERNELS  # twice what a projection asks for, as a margin
_KEPT_KERNELS = 64  # that the IPM keeps, when its rates differ from year to year
_WORKING_STATES = 60  # arrays of the population's size: the rates, and a window's parts
_MESHES = 10  # on which a trajectory is kept
_MOST_REPLICATES = 400  # of any row but the branching process's, which limits its own
_WORKING_MATRICES = 10


def require_memory(scenario: Scenario, threads: int, *, has_kernel: bool) -> None:
    """Raises RunStopped, with the largest need and how to lessen it."""
    resolved = resolve(scenario)
    ages = (resolved.plus_age or 0) + 1
    stages = ages * (2 if resolved.matures else 1)
    cells = len(scenario.nodes) * len(resolved.groups)
    counts = (scenario.years + 1) * cells
    points = fine_points_for(scenario.mesh.points)

    lives = resolved.lives("grow")
    laws = {life.growth_law for life in lives}
    kernels = growth_kernels(resolved, lives)
    if resolved.reads_stock or scenario.environment.sources:
        kernels = max(kernels, min(scenario.years * len(laws), _KEPT_KERNELS))
    on_mesh = (kernels + _WORKING_KERNELS) * points**2
    on_mesh += (_WORKING_STATES + 4 * threads) * cells * stages * points
    trajectories = _MESHES * 2 * SIZE_CLASSES * memory.FLOAT
    replicates = _MOST_REPLICATES * BYTES_PER_TALLY + 8 * REPLICATES * memory.FLOAT

    needs = {
        f"the IPM on {points:,} points": (
            memory.FLOAT * on_mesh,
            memory.FEWER_POINTS,
        ),
        f"{counts:,} counts by year, node and group": (
            counts * (trajectories + replicates),
            "Check fewer years, as with --set years=50.",
        ),
    }
    if has_kernel:
        size = len(scenario.nodes) * stages * scenario.mesh.points
        needs[f"a kernel of {size:,} columns"] = (
            memory.FLOAT * _WORKING_MATRICES * size**2,
            "Give it on fewer mesh points.",
        )
    largest = max(needs, key=lambda what: needs[what][0])
    in_all = sum(size for size, _ in needs.values())
    MemoryLedger().reserve("check", in_all, what=largest, fix=needs[largest][1])
