"""The arrays that kernels work on.

Fish lie in runs, one for each node and group, at index node * SLOTS + group. A run starts at a
multiple of LANES and is padded to one, so that vector loops need no scalar remainder. Runs are cut
into tiles of up to BLOCK fish, and most steps work on one tile at a time.
"""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.engine.jit import inlined

Column = NDArray[Any]
Record = Any  # one element of a structured array
Key = Any  # a uint64 that names a random stream
Single = Any  # a float32

LANES = 16
BLOCK = 1024  # so that scratch values stay in the first cache
NONE = -1

# In the order of GROUPS. A recruit's group is its number of Y chromosomes.
FEMALE, MALE, YY_MALE, YY_FEMALE, STERILE_MALE, STERILE_FEMALE = range(6)
SLOTS = 6
MOTHERS = (FEMALE, YY_FEMALE)
SIRES = (MALE, YY_MALE, STERILE_MALE)


def _codes(*names: str) -> Any:
    """Return a constant whose attributes number the names. Kernels can read it."""
    return namedtuple("Codes", names)(*range(len(names)))


FORM = _codes(
    *("constant", "logistic", "log10_linear", "power", "linear", "exponential", "logit", "step"),
    *("table", "by_age", "by_genotype"),
)
GROWS = _codes("walford", "von_bertalanffy", "none", "at_age", "von_bertalanffy_age", "temperature")
MATING = _codes("broadcast", "pair", "none", "monogamy", "polyandry")
BROOD = _codes("poisson", "constant", "uniform", "normal", "negative_binomial")
DENSITY = _codes("none", "exponential", "beverton_holt")
SEARCH = _codes("none", "exponential", "hyperbolic")
CAPACITY = _codes("none", "ceiling", "logistic", "packing")
BLOCKED = _codes("die", "stray", "stray_from_home")
EFFECT = _codes("add", "multiply", "strike")
MUTATION = _codes("none", "k_allele", "forward", "backward", "stepwise")
ORIGIN = _codes("initial", "born", "released")
FATE = _codes("alive", "died", "harvested", "lost_moving", "evicted", "spent", "crowded", "inbred")
SEEN = _codes("census", "season", "capture")
ENTRY = _codes("born", "released", "moved_in", "moved_out")  # The fates follow, but for alive.
ALIVE = 0

# A fish's traits are 32 bits: its age, these flags, two selected genotypes and its home node.
AGE_BITS = 255
MATURE, STOCKED, MIGRANT, INFECTED = (1 << bit for bit in range(8, 12))
GENOTYPE_SHIFT, HOME_SHIFT = 12, 16

# Each random process has a number, which names its streams. Never change or reuse one.
STREAM = _codes(
    *("move", "disperse", "survive", "spawn", "recruit", "grow", "harvest", "release"),
    *("home", "pair", "spend", "crowd", "capture", "mature", "inherit", "found"),
)

VARIANT = 4  # the row of `Fish.singles` that `evaluate` keeps for itself
UNKNOWN = 255  # in place of an allele of a known genotype
LINEAGE_LOCI = 32  # hidden, to tell inbreeding by


def _record(**fields: Any) -> np.dtype[np.void]:
    described = [(name, *k) if isinstance(k, tuple) else (name, k) for name, k in fields.items()]
    return np.dtype(described, align=True)


def _fields(whole: str = "", real: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = {"i8": whole, "f8": real, "?": flags}
    return _record(**{name: kind for kind, names in kinds.items() for name in names.split()})


# The plan. A real number is as the scenario has it, so that the weather can replace it. A pair of
# `first` and `stop` gives a span of another array, and a single whole number a place in one.
LIMITS = _fields(
    "years first_year last_year first_step plus_age evaluate",
    "shortest longest unit log_unit",
    "truncate",
)  # `unit` is a power of two near the lengths, which keeps their logarithms small and accurate.
STEP = _fields("code season address stop", flags="tiled")  # `stop` ends a series of tiled steps.
CURVE = _fields("form first stop", "a b c d scale")
KNOT = _fields(real="length value")
# A normal law of length or of its logarithm; or, with `stop` above 0, a sample of bins.
LAW = _fields("first stop", "centre sd", "logarithmic")
BIN = _fields("count", "low high")
GROWTH = _fields("form first stop", "asymptote rate sd t0 optimum cv")
# A rate that holds in some years. One that `spares` is a chance of living, not of dying.
TIMED = _fields("curve first_year last_year", flags="spares")
# With `choices`, a route's fish pick their node from that matrix.
ROUTE = _fields("to choices first stop survival first_year last_year", flags="lifelong settle")
BARRIER = _fields("curve side first_year last_year", flags="inward outward")
HOMING = _fields("back choices stray blocked first_year last_year")
STOCKING = _fields("run season law age origin traits first_year last_year", "count")
RATES = _fields(
    "weight survival spawning eggs after_spawning maturation mature_by_age brood growth"
    " growth_locus first_route stop_route first_barrier stop_barrier first_homing stop_homing"
    " first_harvest stop_harvest first_mortality stop_mortality first_capture stop_capture",
    "spared egg_survival egg_rate egg_scale brood_spread mating_weight temperature growing_days",
    "matures additive barren",
)
NODE_RULES = _fields(
    "density search capacity recruit_length mating mates first stop",
    "a b search_rate k r female_fraction selfing",
    "on_biomass spawners_must_survive mature_sires hermaphrodite random_selfing each_brood",
)
PATCH = _fields("slot kind column", "base amount low high", "first")
GENETICS = _fields(
    "loci start_year mutation first_selected second_selected hybrid lineage",
    "mutation_rate lethal transmission",
)
SOURCE = _fields("first stop", "hybrid_index prevalence")  # a span of known genotypes

# The fish. Those `doomed` are marked in `gone`, and those `incoming` need room. The last `newborn`
# of a run came with the latest copy.
RUN = _fields("start count doomed incoming newborn next first_tile stop_tile", "sires")
TILE = _fields("run offset start count doomed next", "a b c", "logged")  # a to c are a step's sums
# `recruits` are by mother (MOTHERS) and sperm: a male's X, a male's Y, a YY male's Y.
STOCK = _record(density="f8", found="f8", shares=("f8", (3,)), recruits=("i8", (2, 3)))
CURSOR = _record(
    seed="u8",
    streams="u8",  # the key that this season's streams branch from
    replicate="i8",
    row="i8",  # the replicate's place in its chunk
    rows="i8",
    start_year="i8",  # each replicate runs from this year up to `stop_year`
    stop_year="i8",
    year="i8",
    step="i8",
    season="i8",
    tile="i8",
    tiles="i8",
    tile_size="i8",
    side="i8",  # which half of the double-buffered columns holds the fish
    arriving="i8",  # the ENTRY of the incoming fish
    living="i8",
    capacity="i8",
    needed="i8",  # set when a step must wait for more capacity
    shared_from="i8",  # with this many fish, tiled steps are left to Python's threads
    next_id="i8",
    history_rows="i8",
    exit_rows="i8",
    pooled="i8",
    idle="?",  # no fish is to be removed or added
    settled="?",  # the replicate can stop here
    waiting="?",  # for those threads
    recorded="?",
)
# What a tracked fish carries. It becomes the fish's row of the pedigree when it leaves.
TAG = _record(
    **dict.fromkeys(("fish_id", "mother_id", "father_id"), "i8"),
    **dict.fromkeys(
        ("replicate", "birth_year", "first_year", "last_year", "natal_node", "run"), "i4"
    ),
    traits="u4",
    origin="i1",
    fate="i1",
)
SIGHTING = _record(
    fish_id="i8",
    replicate="i4",
    year="i4",
    run="i4",
    length="f4",
    traits="u4",
    age="i4",
    season="i2",
    seen="i1",
)

# Observers. Fish count if they are longer than `above` and their traits, under `mask`, are `wanted`.
# A replicate stops at `ceiling` once the year `safe_from` has run, or when no feeder is left and none
# will come after `last_fed`.
QUERY = _fields("mask wanted ceiling safe_from last_fed", "above")
ROLE = _fields(flags="counted feeder")
TALLY = _fields("count", "biomass length")
DIVERSITY = _fields(real="he ho alleles")


class Plan(NamedTuple):
    """A scenario, over the years in which it stays the same, as plain arrays."""

    values: Column  # the memory of the records that the weather can change, as float64
    limits: Column  # one record
    steps: Column
    rates: Column  # [season, run]
    nodes: Column  # [season, node]
    curves: Column
    knots: Column
    laws: Column
    bins: Column
    growths: Column
    timed: Column
    routes: Column
    barriers: Column
    homings: Column
    stockings: Column
    patches: Column
    matrices: Column  # [matrix, from, to]
    sides: Column  # [barrier, node]
    census_runs: Column
    genetics: Column  # one record, or none
    sources: Column
    source_of: Column  # [released or not, run]
    alleles: Column  # [locus]: how many; the maternal marker comes last
    frequencies: Column  # [source, locus, allele], summed
    known: Column  # [fish, 2 * loci]


class Fish(NamedTuple):
    """The living fish of one replicate, and room to work. A column that is off is empty."""

    cursor: Column  # one record
    runs: Column
    tiles: Column
    stock: Column  # [node]
    length: Column  # [side, fish]
    logs: Column  # of the lengths, in tiles that are `logged`
    traits: Column  # [side, fish]
    tags: Column  # [side, fish]
    genes: Column  # [side, fish, byte]: the mother's alleles, the father's, then other marks
    gene_words: Column  # the same memory as uint64, to copy
    gene_labels: Column  # as uint16, for the lineage loci
    gene_reals: Column  # as float32, for the hybrid index
    gone: Column  # the fate of a fish that awaits removal; otherwise ALIVE
    target: Column  # where a fish moves to, its size class, or its mate
    order: Column  # lists of fish
    broods: Column  # [sperm, fish]
    parents: Column  # [mother or father, recruit]: their places, on the side that they spawned on
    cumulative: Column
    reach: Column  # [node]
    uses: Column  # [source]
    singles: Column  # float32 scratch [5, BLOCK]
    words: Column  # uint64 scratch
    halves: Column  # the same memory as int32 [BLOCK]
    doubles: Column  # float64 scratch [2, BLOCK]


class Output(NamedTuple):
    """What a chunk of replicates reads and writes. Rows count from the chunk's first replicate."""

    draws: Column  # [replicate, year, column], with one replicate if all share it
    census: Column  # [replicate, census, census run]
    measured: Column  # [census]: its place in `size_classes`, or NONE
    class_ends: Column  # the upper ends of those classes, from `class_ends`
    size_classes: Column  # [replicate, measured census, census run, class]
    accounts: Column  # [replicate, year, season, run, entry]
    ages: Column  # [replicate, census, census run, age]
    edges: Column  # the same for `sizes`
    sizes: Column  # [replicate, census, census run, class]
    diversity: Column  # [replicate, census, node, and then all of them together]
    genotyped: Column  # [census]: its place in `allele_counts`, or NONE
    allele_counts: Column  # [replicate, genotyped census, node, locus, allele]
    gene_pool: Column  # scratch [2, locus, allele]
    recorded_years: Column  # [census]
    history: Column
    exits: Column
    exit_genes: Column  # [row of `exits`, word]
    query: Column  # one record
    roles: Column  # [run]
    counted: Column  # [replicate, census, node]
    ancestors: Column  # [replicate]: its row of `restored_ends`
    restored_ends: Column  # [population, run + 1]: where each run starts in the two columns below
    restored_length: Column
    restored_traits: Column
    saved_ends: Column  # the same, for the populations being saved
    saved_length: Column
    saved_traits: Column


def class_ends(edges: Column) -> Column:
    """Return each class's upper end, rounded as lengths are, so that a fish on an edge equals it."""
    return np.r_[edges[1:-1].astype(np.float32).astype(np.float64), np.inf]


@inlined
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@inlined
def lanes(tile: Record) -> slice:
    """Return where a tile's fish lie, with their padding."""
    return slice(tile["start"], tile["start"] + padded(tile["count"]))


@inlined
def members(part: Record) -> slice:
    """Return where the fish of a tile or a run lie."""
    return slice(part["start"], part["start"] + part["count"])


@inlined
def side_of(fish: Fish) -> int:
    return fish.cursor[0]["side"]


@inlined
def season_of(fish: Fish) -> int:
    return fish.cursor[0]["season"]


@inlined
def year_of(fish: Fish) -> int:
    return fish.cursor[0]["year"]


@inlined
def draw_of(fish: Fish, output: Output, column: int) -> float:
    """Return one of the year's draws. A run of one year can be given that year's alone."""
    rows, years, _ = output.draws.shape
    return output.draws[min(fish.cursor[0]["row"], rows - 1), min(year_of(fish), years - 1), column]


@inlined
def tile_of(fish: Fish) -> Record:
    return fish.tiles[fish.cursor[0]["tile"]]


@inlined
def rates_of(plan: Plan, fish: Fish, run: int) -> Record:
    return plan.rates[season_of(fish), run]


@inlined
def egg_factor(rates: Record) -> float:
    """Return the eggs for each unit of the `eggs` curve, which can be the weight."""
    return rates["egg_rate"] * rates["egg_scale"]


@inlined
def rules_of(plan: Plan, fish: Fish, run: int) -> Record:
    return plan.nodes[season_of(fish), run // SLOTS]


@inlined
def acts_in(entry: Record, year: int) -> bool:
    return entry["first_year"] <= year <= entry["last_year"]
