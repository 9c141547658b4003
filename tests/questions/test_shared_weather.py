"""Variants of a scenario see the same weather, whichever of its sources they add or drop."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.questions.experiment import Experiment
from tests.helpers import FALSE_ALARM, sample_fits, small, stock

BETA = {"form": "beta", "a": 2, "b": 2}
WARM = {"key": "life.survival", "sd": 0.05}
FLOOD = {"probability": 0.3, "survival": 0.5}
DROUGHT = {"probability": 0.2, "recruitment": 0.1}


def weather(replicates=range(4), years=30, **environment):
    nodes = {"nodes": ["a", "b"], "initial": []}
    return draw_environments(small(environment=environment, years=years, **nodes), 1, replicates)


def test_each_source_keeps_its_weather_when_others_come_and_go():
    eggs = {"key": "life.eggs", "cv": 0.3, "node_correlation": 0.5}
    never = FLOOD | {"probability": 0}
    every = weather(recruitment=BETA, vary=[eggs, WARM], catastrophe=[never, DROUGHT, FLOOD])
    assert_array_equal(every[..., 0], weather(recruitment=BETA)[..., 0])
    assert_array_equal(every[..., 1:3], weather(vary=[eggs])[..., 1:])
    assert_array_equal(every[..., 3], weather(vary=[WARM])[..., 1])
    assert_array_equal(every[..., 6], weather(catastrophe=[FLOOD])[..., 1])
    assert_array_equal(every[2:, :9, 3], weather(range(2, 4), 9, vary=[WARM])[..., 1])
    tied = [{"between": ["recruitment", WARM["key"]], "value": 0.5}]
    assert_array_equal(
        every[..., 0], weather(recruitment=BETA, vary=[WARM], correlation=tied)[..., 0]
    )


def test_the_sources_are_independent_standard_normals():
    eggs = {"key": "life.eggs", "sd": 1, "node_correlation": 0}
    shocks = weather(range(300), vary=[WARM, eggs])[..., 1:]
    assert sample_fits(shocks.ravel(), stats.norm.cdf)
    assert not sample_fits(1.1 * shocks.ravel(), stats.norm.cdf)
    neighbours = [
        shocks[1:, 1:, 0],
        shocks[:-1, 1:, 0],
        shocks[1:, :-1, 0],
        *shocks[1:, 1:, 1:].transpose(2, 0, 1),
    ]
    correlations = np.corrcoef([values.ravel() for values in neighbours])[np.triu_indices(5, 1)]
    assert np.abs(correlations).max() < stats.norm.isf(FALSE_ALARM / 20) / neighbours[0].size ** 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"environment.catastrophe[0]": None},
        {"environment.catastrophe": [FLOOD]},
        {"environment.catastrophe[0].probability": 0},
        {"environment.catastrophe[0].survival": 1},
    ],
)
def test_variants_share_the_catastrophes_that_they_have_in_common(changes):
    base = small(environment={"catastrophe": [FLOOD | {"survival": 0.9}, FLOOD]}, years=30)
    experiment = Experiment("test", base, {"seed": 1})
    first = experiment.environments(base, range(3))
    second = experiment.environments(base.with_values(changes), range(3))
    assert_array_equal(first[..., -1], second[..., -1])


def test_variants_that_add_a_catastrophe_in_different_places_share_its_years():
    base = small(years=30, nodes=["a", "b"], initial=[stock("female", 9, node="a")])
    experiment = Experiment("test", base, {"seed": 1})

    def with_a_flood_in(node):
        variant = base.with_values({"environment.catastrophe": [FLOOD | {"node": node}]})
        return experiment.environments(variant, range(3))

    here = with_a_flood_in("a")
    there = with_a_flood_in("b")
    assert_array_equal(here, there)
    assert here.std() > 0
