"""The arrays that kernels work on.

Fish lie in runs, one for each node and group, at index node * SLOTS + group. A run starts at a
multiple of LANES and is padded to one, so that vector loops need no scalar remainder.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.engine.jit import inlined

Column = NDArray[Any]
Record = Any  # one element of a structured array
Key = Any  # a uint64 that names a random stream
Single = Any  # a float32

LANES = 16
BLOCK = 1024  # fish at a time, so that scratch values stay in the first cache

# In the order of GROUPS. A recruit's group is its number of Y chromosomes.
FEMALE, MALE, YY_MALE, YY_FEMALE, STERILE_MALE, STERILE_FEMALE = range(6)
SLOTS = 6
MOTHERS = (FEMALE, YY_FEMALE)
SIRES = (MALE, YY_MALE, STERILE_MALE)

CONSTANT, LOGISTIC, POWER, LINEAR, EXPONENTIAL, TABLE = range(6)
BROADCAST, PAIR, UNMATED = range(3)
NO_DENSITY, EXPONENTIAL_DENSITY, BEVERTON_HOLT = range(3)
ORIGINS = ("initial", "born", "released")
INITIAL, BORN, RELEASED = range(3)
FATES = ("alive", "died", "harvested", "lost_moving", "evicted")
ALIVE, DIED, HARVESTED, LOST_MOVING, EVICTED = range(5)
NONE = -1

# The bits of a fish's traits.
STOCKED = 1 << 8  # released, or one of the initial fish that is not a plain female or male


class Process(IntEnum):
    """The steps of a year. Each number also names the step's random stream, so never reuse one."""

    MOVE = 0
    TAKE_STOCK = 1
    SURVIVE = 2
    SPAWN = 3
    RECRUIT = 4
    GROW = 5
    HARVEST = 6
    RELEASE = 7
    CENSUS = 8
    REMOVE = 9
    MEASURE = 10
    COUNT = 11
    SAVE = 12
    RESTORE = 13


def _record(**fields: Any) -> np.dtype[np.void]:
    described = [(name, *k) if isinstance(k, tuple) else (name, k) for name, k in fields.items()]
    return np.dtype(described, align=True)


_YEARS = {"first_year": "i8", "last_year": "i8"}

STEP = _record(process="i8", season="i8", address="i8")
# The parameters a to d by form are in `curves`. A table is knots[first:stop].
CURVE = _record(form="i8", a="f8", b="f8", c="f8", d="f8", first="i8", stop="i8")
KNOT = _record(length="f8", value="f8")
# A normal law conditioned on low to high, of length or of its logarithm.
# With `stop` above 0 it is a sample instead: bins[first:stop], each even from low to high.
BIN = _record(low="f8", high="f8", count="i8")
LAW = _record(first="i8", stop="i8", logarithmic="?", mean="f8", sd="f8", low="f8", high="f8")
# A curve that holds in some years: a harvest rate, or a factor of a route's probability.
TIMED_CURVE = _record(curve="i8", **_YEARS)
ROUTE = _record(to="i8", first_factor="i8", stop_factor="i8", survival="i8", **_YEARS)
STOCKING = _record(
    run="i8", season="i8", count="i8", law="i8", age="i8", origin="i8", traits="u4", **_YEARS
)
RATES = _record(
    weight="i8",
    survival="i8",
    spawning="i8",
    eggs="i8",
    brood_scale="f8",  # egg_survival, times the rate of per_weight eggs
    mating_weight="f8",
    growth_rate="f8",
    asymptote="f8",
    growth_sd="f8",
    first_route="i8",
    stop_route="i8",
    first_harvest="i8",
    stop_harvest="i8",
)
NODE_RULES = _record(
    density="i8",
    on_biomass="?",
    a="f8",
    b="f8",
    recruit_length="i8",
    female_fraction="f8",
    mating="i8",
    spawners_must_survive="?",
)
LIMITS = _record(
    years="i8", first_step="i8", has_traits="?", shortest="f8", longest="f8", truncate="?"
)

# `doomed` fish are marked in `gone`. `incoming` need room. The last `newborn` do not grow.
RUN = _record(start="i8", count="i8", doomed="i8", incoming="i8", newborn="i8", next="i8")
# `recruits` are by mother (MOTHERS) and sperm: a male's X, a male's Y, a YY male's Y.
STOCK = _record(density="f8", shares=("f8", (3,)), recruits=("i8", (2, 3)))
CURSOR = _record(
    seed="u8",
    replicate="i8",
    year="i8",
    step="i8",
    season="i8",
    row="i8",  # the replicate's place in its chunk
    rows="i8",
    start_year="i8",  # each replicate runs from this year up to `stop_year`
    stop_year="i8",
    settled="?",  # the replicate can stop here
    pooled="i8",  # fish saved so far
    streams="u8",  # the key that this season's streams branch from
    side="i8",  # which half of the double-buffered columns holds the fish
    living="i8",
    capacity="i8",
    needed="i8",  # set when a step must wait for more capacity
    tracked="?",
    next_id="i8",
    history_rows="i8",
    exit_rows="i8",
)
# What a tracked fish carries. It becomes the fish's row of the pedigree when it leaves.
TAG = _record(
    fish_id="i8",
    mother_id="i8",
    father_id="i8",
    replicate="i4",
    birth_year="i4",
    first_year="i4",
    last_year="i4",
    natal_node="i4",
    group="i1",
    origin="i1",
    fate="i1",
)
SIGHTING = _record(fish_id="i8", replicate="i4", year="i4", run="i4", length="f4", age="i4")
# Fish count if they are longer than `above` and their traits, under `mask`, are `wanted`. A
# replicate stops at `ceiling`, or when no feeder is left and none will come after `last_fed`.
QUERY = _record(above="f8", mask="u4", wanted="u4", ceiling="i8", last_fed="i8")
ROLE = _record(counted="?", feeder="?")
TALLY = _record(count="i8", biomass="f8", length="f8")


class Plan(NamedTuple):
    """A scenario as plain arrays. Kernels only read it."""

    limits: Column  # one record
    steps: Column
    rates: Column  # [season, run]
    nodes: Column  # [season, node]
    curves: Column
    knots: Column
    laws: Column
    bins: Column
    timed_curves: Column
    routes: Column
    stockings: Column
    census_runs: Column


class Fish(NamedTuple):
    """The living fish of one replicate, and room to work. A column that is off is empty."""

    cursor: Column  # one record
    runs: Column
    stock: Column  # [node]
    length: Column  # [side, fish]
    traits: Column  # [side, fish]
    gone: Column  # the fate of a fish that awaits removal; otherwise ALIVE
    target: Column  # the run that a fish moves to
    tags: Column  # [side, fish]
    cumulative: Column  # summed broods, to draw mothers from
    singles: Column  # float32 scratch [2, BLOCK]
    doubles: Column  # float64 scratch [2, BLOCK]


class Output(NamedTuple):
    """What a chunk of replicates reads and writes. Rows count from the chunk's first replicate."""

    recruitment: Column  # [replicate, year]; empty without an environment
    census: Column  # [replicate, census, census run]
    recorded_years: Column  # [census]
    history: Column
    exits: Column
    measured: Column  # [census]: its place in `size_classes`, or NONE
    size_classes: Column  # [replicate, measured census, census run, class]
    query: Column  # one record
    roles: Column  # [run]
    counted: Column  # [replicate, census, node]
    parents: Column  # [replicate]: its row of `restored_ends`
    restored_ends: Column  # [population, run + 1]: where each run starts in the two columns below
    restored_length: Column
    restored_traits: Column
    saved_ends: Column  # the same, for the populations being saved
    saved_length: Column
    saved_traits: Column


@inlined
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def block(run: Record, offset: int) -> slice:
    """Return where up to BLOCK of a run's fish lie from `offset` on, with their padding."""
    start = run["start"] + offset
    return slice(start, start + padded(min(BLOCK, run["count"] - offset)))


@inlined
def side_of(fish: Fish) -> int:
    return fish.cursor[0]["side"]


@inlined
def acts_in(entry: Record, year: int) -> bool:
    return entry["first_year"] <= year <= entry["last_year"]


@inlined
def season_of(fish: Fish) -> int:
    return fish.cursor[0]["season"]
