"""The loop and its stops, seen through a process that is added from outside the engine."""

from collections.abc import Sequence

import numpy as np
import pytest

import ibmcarp
from ibmcarp.engine import chunk, year
from ibmcarp.engine.core.fish import TRAITS, Fate, Tile
from ibmcarp.engine.core.loop import Stop
from ibmcarp.engine.core.records import Code, Matrix, Record, dtype_of
from ibmcarp.engine.core.slots import Memory
from ibmcarp.engine.core.steps import Step, Wanted, Years
from ibmcarp.engine.observers.census import CENSUS
from ibmcarp.engine.program import make_program
from tests.helpers import by_cell, small
from validation.generated import properties


class Size(Code):
    small = 1
    large = 64


class Gain(Record):
    amounts: Sequence[float]
    years: Years


class Stretch(Record):
    gains: Sequence[Gain]
    by_node: Matrix
    size: Size


def stretch(tile: Tile, rules: Stretch) -> None:
    added = rules.by_node[tile.node, 1]
    for gain in rules.gains:
        if gain.years.under_way and rules.size == Size.large:
            added += gain.amounts[-1]
    for i in range(tile.count):
        tile.length[i] += added


def plan_stretching(setting):
    def rules_of(setting, cell):
        gains = [
            Gain(amounts=[9.0, 0.25], years=Years(first=0, last=99)),
            Gain(amounts=[2.0], years=Years(first=3, last=3)),
        ]
        return Stretch(gains=gains, by_node=np.array([[7, 0.5], [7, 1.0]]), size=Size.large)

    return [Step(stretch, setting.by_shoal(rules_of))]


def fish_of_length_10(count, node, **keys):
    return {
        "group": "male",
        "count": count,
        "node": node,
        "length": {"form": "sample", "lengths": [10]},
    } | keys


@pytest.fixture
def stops(monkeypatch):
    """The reasons that the loop gives."""
    seen = set()

    run_loop = chunk.Chunk._run_loop

    def noted(running, budget):
        stop = run_loop(running, budget)
        seen.add(stop)
        return stop

    monkeypatch.setattr(chunk.Chunk, "_run_loop", noted)
    return seen


@pytest.mark.parametrize("threads", [1, 3])
def test_a_step_runs_once_a_season_whatever_stops_the_loop(threads, stops, tmp_path, monkeypatch):
    monkeypatch.setattr(year, "SEASON", (plan_stretching, *year.SEASON))
    scenario = small(
        {"survival": 1},
        years=6,
        nodes=["a", "b"],
        season=[{"name": name, "processes": ["survive"]} for name in ("spring", "autumn")],
        initial=[fish_of_length_10(400, "a")],
        release=[fish_of_length_10(900, "b", season="autumn", first_year=1, last_year=1)],
        change=[{"key": "life.weight.slope", "value": 3, "first_year": 4}],
    )
    with properties.shrunk():
        result = ibmcarp.simulate(
            scenario, replicates=1, seed=1, threads=threads, out=tmp_path, history_seasons=True
        )
    # A season adds 0.75 in a and 1.25 in b, and 2 more in year 3.
    lengths = by_cell(result, "mean_length")[0, :, :, 0]
    assert lengths[:, 0].tolist() == [10, 11.5, 13, 14.5, 20, 21.5, 23]
    assert lengths[2:, 1].tolist() == [10, 12.5, 19, 21.5, 24]
    assert stops >= {Stop.budget_spent, Stop.needs_room, Stop.logs_full}
    assert (Stop.tiles_to_share in stops) == (threads > 1)


def test_one_step_at_a_time_follows_the_order_of_events():
    scenario = small(years=1, harvest=[{"rate": 0.1}])
    program = make_program(scenario, Wanted())
    draws = {chunk.weather.DRAWS: np.ones((1, 1, 1))}
    running = chunk.Chunk(program, 1, range(1), draws, chunk.Limits(10_000))
    ran = []
    while not running.done:
        function, _, in_year = running.next_step
        if function and in_year == 0:
            ran.append(function.__name__)
        running.advance(0)
    repack = ["make_room", "copy_living", "switch_sides"]
    stock = ["find_density_effect", "count_sires"]
    spawn = ["lay", "draw_recruits"]
    assert ran == [*stock, "survive", *spawn, *repack, "recruit", "grow", "harvest", *repack]


def kill(tile: Tile) -> None:
    tile.fate[0] = Fate.died
    tile.marked += 1


def test_marks_that_no_repack_would_clear_are_refused(monkeypatch):
    late = (*year.SEASON, lambda setting: [Step(kill, needs_repack=True)])
    monkeypatch.setattr(year, "SEASON", late)
    with pytest.raises(AssertionError, match="must precede a REPACK"):
        make_program(small(), Wanted())


def test_a_step_that_kills_without_saying_so_stops_the_run(monkeypatch):
    monkeypatch.setattr(year, "SEASON", (*year.SEASON, lambda setting: [Step(kill)]))
    with pytest.raises(AssertionError, match="did not set `needs_repack`"):
        ibmcarp.simulate(small(), replicates=1, seed=1)


def test_a_feature_that_is_off_has_no_step_and_no_column():
    program = make_program(small(), Wanted())
    running = chunk.Chunk(program, 1, range(0), {}, chunk.Limits(10_000))
    assert program.uses == frozenset()
    assert running.memory[TRAITS].shape == (2, 0)  # Steps take a side of it, though it is empty.
    modules = {function.__module__.rpartition(".")[2] for function in program.functions if function}
    assert modules == {
        *("release", "crowding", "mating", "survival", "spawning", "recruitment", "growth"),
        "copying",
    }


@pytest.mark.parametrize(
    "array",
    [
        np.zeros((1, 1, 1)),
        np.zeros((1, 1), CENSUS.element),
        np.zeros((1, 1, 4), CENSUS.element)[..., ::2],
        np.zeros((1, 1, 1), dtype_of(Years)),
    ],
)
def test_a_slot_refuses_an_array_that_compiled_code_would_misread(array):
    with pytest.raises(TypeError, match="census needs"):
        Memory()[CENSUS] = array
