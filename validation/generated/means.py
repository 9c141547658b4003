"""The individuals' mean against the IPM, in one environment, at one draw and at a large size."""

import numpy as np

from ibmcarp import Scenario
from ibmcarp.checking.statistics import t_beyond, t_limit
from ibmcarp.checking.trajectory import trajectory, without_sparse_spawning
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.executor import Executor
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.replicates import Ensemble
from ipmref.internal import at_draw, reference
from ipmref.scaling import scaled

_SCALE = 60
_REPLICATES = 30
_FEW_FISH = 1  # allows for the bias of a finite population, and for events that no replicate had


def gap_over_limit(scenario: Scenario, seed: int, false_alarm: float, points: int) -> float:
    """Return the largest t of any count over its limit. Above 1, the engines disagree."""
    large = scaled(scenario, _SCALE).with_values({"mesh.rule": "cell", "mesh.points": points})
    draws = draw_environments(large, seed, range(1))
    parameters = draw_parameters(large, seed, range(1))
    run = Ensemble(large, replicates=_REPLICATES, seed=seed, draws=draws, parameters=parameters)
    run.start_as(reference(large, points))  # A stable start has the error of its own mesh.
    counts = run.run(Executor(1, Display(False))).counts
    drawn = at_draw(large, parameters[0])
    expected = trajectory(reference(drawn, points), draws).counts[0]
    coarse = reference(drawn, points // 2)
    rough = trajectory(coarse, draws).counts[0]
    allowance = np.abs(expected - rough) + np.abs(without_sparse_spawning(coarse, draws[0]) - rough)
    scores = t_beyond(counts - expected, allowance + _FEW_FISH)
    return float(scores.max()) / t_limit(false_alarm, int((expected > 0).sum()), _REPLICATES)
