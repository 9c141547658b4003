"""Properties of scenarios that mix every feature. validation/ runs a thousand of them."""

import numpy as np
import pytest

import ibmcarp
from ibmcarp.engine import chunk
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from tests.helpers import FALSE_ALARM, by_cell, small, stock
from validation import faults
from validation.generated import means, properties, schema
from validation.generated.scenarios import WIDE_RANGING, generate

SEEDS = range(24)
POINTS = 100


def test_every_key_and_word_of_the_schema_is_generated():
    missing = schema.allowed()
    assert {"Homing.blocked=stray", "Selection.mature_only", "Logit.scale"} < missing
    for seed in (*WIDE_RANGING, *range(1000)):  # Those come first only to save time.
        missing -= schema.used(generate(seed))
        if not missing:
            break
    assert sorted(missing) == []


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_scenario_has_every_property(seed, tmp_path):
    scenario = generate(seed)
    properties.check_all(scenario, tmp_path, seed)
    if not features_without_expectation(resolve(scenario)):
        assert means.gap_over_limit(scenario, seed, FALSE_ALARM / len(SEEDS), POINTS) <= 1


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_the_properties_hold_as_if_the_tables_by_year_were_long(seed, tmp_path):
    with properties.as_if_tables_were_long():
        test_a_generated_scenario_has_every_property(seed, tmp_path)


def test_the_means_part_under_a_planted_fault():
    with faults.survival_off_by(0.05):
        assert means.gap_over_limit(small(), 1, FALSE_ALARM, POINTS) > 1


def test_shrunk_thresholds_send_a_few_fish_down_the_rare_paths(tmp_path, monkeypatch):
    taken = set()

    def watch(owner, name):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: taken.add(name) or right(*given))

    watch(chunk.Chunk, "_share")
    watch(chunk.Chunk, "_make_room")
    take_logs = chunk.Chunk.take_logs
    monkeypatch.setattr(
        chunk.Chunk, "take_logs", lambda own: taken.add(own.logs_are_full) or take_logs(own)
    )
    properties.check_all(small(), tmp_path, 1)
    assert taken >= {"_share", "_make_room", True}


def test_steps_that_run_twice_break_a_property(tmp_path, monkeypatch):
    share = chunk.Chunk._share
    monkeypatch.setattr(chunk.Chunk, "_share", lambda own: (share(own), share(own)))
    with pytest.raises(AssertionError):
        properties.check_all(small({"spawning": 0, "survival": 1}), tmp_path, 1)


@pytest.mark.parametrize("log_rows", [1, 100, 450, 2000])
def test_fish_that_cannot_die_are_kept_when_full_logs_meet_shared_tiles(log_rows, monkeypatch):
    scenario = small(
        {"survival": {"form": "by_age", "values": [1, 1, 1, 1, 0]}},
        years=4,
        season=[{"name": "year", "processes": ["survive"]}],
        initial=[stock("female", 500)],
        capture=[{"probability": 0.9}],
    )
    with properties.shrunk():
        monkeypatch.setattr(chunk, "_LOG_ROWS", log_rows)
        result = ibmcarp.simulate(scenario, replicates=1, threads=2, seed=1)
        monkeypatch.undo()
    assert np.all(by_cell(result)[0, :, 0, 0] == 500)
