"""Where the fish are.

A *shoal* is the fish of one group in one node. They all have the same rates, and lie side by side
in the population's columns. A shoal is cut into *tiles* of up to BLOCK fish, and most steps work on
one tile at a time. A tile's columns run on to a multiple of LANES, so that vector loops need no
remainder. The values in that padding mean nothing.

No step moves a fish in the columns. One that dies is marked in its `fate`, and new fish are asked
for in their shoal's `incoming`. A *repack* then copies the living to the columns' other side.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ibmcarp.engine.core.calls import BLOCK as BLOCK
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.lanes import LANES as LANES
from ibmcarp.engine.core.records import Bits32, Bytes, Code, Int8, Int32, Record, Singles, dtype_of
from ibmcarp.engine.core.slots import ArraySlot, per_fish, per_node, per_shoal, per_tile, single

GROUPS_PER_NODE = 6
OLDEST = 250  # the plus age when the scenario has none

# A fish's traits are 32 bits: its age, these flags, two selected genotypes, its status and its home.
Traits = NDArray[np.uint32]
AGE_BITS = 255
MATURE = 1 << 8
STOCKED = 1 << 9
MIGRANT = 1 << 10
INFECTED = 1 << 11
GENOTYPE_SHIFT = 12
STATUS_SHIFT = 16
HOME_SHIFT = 18


class Group(Code):
    """In the order of the schema's GROUPS."""

    female = 0
    male = 1
    yy_male = 2
    yy_female = 3
    sterile_male = 4
    sterile_female = 5


class Fate(Code):
    alive = 0
    died = 1
    harvested = 2
    lost_moving = 3
    evicted = 4
    spent = 5
    crowded = 6
    inbred = 7


class Origin(Code):
    initial = 0
    born = 1
    released = 2


class Tag(Record):
    """What a followed fish carries. It becomes the fish's row of the pedigree when it leaves."""

    fish_id: int
    mother_id: int
    father_id: int
    replicate: Int32
    birth_year: Int32
    first_year: Int32
    last_year: Int32
    natal_node: Int32
    shoal: Int32
    traits: Bits32
    origin: Int8
    fate: Int8


# The columns that a fish keeps for life, as [side, fish].
LENGTH = ArraySlot("length", np.float32, 2, lambda room: (2, room.fish))
TRAITS = ArraySlot("traits", np.uint32, 2, lambda room: (2, room.fish), on_demand=True)
TAGS = ArraySlot("tags", dtype_of(Tag), 2, lambda room: (2, room.tagged_fish))
GENE_WORDS = ArraySlot(
    "gene_words", np.uint64, 3, lambda room: (2, room.fish, room.gene_words), on_demand=True
)
# The same memory as GENE_WORDS: the alleles, the labels of the lineage loci, and the hybrid index.
ALLELES = ArraySlot("alleles", np.uint8, 3)
LINEAGE_LABELS = ArraySlot("lineage_labels", np.uint16, 3)
GENE_REALS = ArraySlot("gene_reals", np.float32, 3)

FATE = ArraySlot("fate", np.uint8, 1, lambda room: (room.fish,))
LOG_LENGTH = ArraySlot("log_length", np.float32, 1, lambda room: (room.fish,))
LISTED = per_fish("listed", np.int32)  # for a list of places that one step makes and uses


class Population(Record):
    """The fish of the replicate under way."""

    replicate: int
    row: int  # the replicate's place in the chunk's outputs
    start_year: int
    year: int  # Year -1 brings in the initial fish.
    season: int
    stream: np.uint64  # the key that this season's random streams branch from
    living: int
    needed: int  # the fish that there will be after the next repack. The loop makes room.
    unchanged: bool  # The latest repack had no fish to remove or add.
    arriving: Origin  # of the incoming fish
    settled: bool  # Nothing more is to be learnt from this replicate.
    side: int  # the half of the double columns that holds the fish
    tile_count: int
    tile_size: int
    # The addresses of the functions that many steps share.
    evaluator: int
    length_drawer: int
    any_drawer: int
    number_worker: int
    formula_runner: int
    knows_parents: bool  # The season's recruits have had theirs listed.
    recorded: bool  # Histories are written.
    next_id: int
    sightings_logged: int
    exits_logged: int
    fish_saved: int
    release_multiple: int  # 1, but in a year that is restarted

    @property
    def nodes(self) -> "Sequence[Node]":
        return NODES.of(self)

    @property
    def shoals(self) -> "Sequence[Shoal]":
        return SHOALS.of(self)

    @property
    def tiles(self) -> "Sequence[Tile]":
        return TILES.of(self)[0 : self.tile_count]

    @property
    def length(self) -> Singles:
        return LENGTH.of(self)[self.side]

    @property
    def traits(self) -> Traits:
        """Empty if nothing in the scenario depends on them."""
        return TRAITS.of(self)[self.side]

    @property
    def has_tags_or_genes(self) -> bool:
        return TAGS.of(self).size > 0 or GENE_WORDS.of(self).size > 0


class Node(Record):
    index: int

    @property
    def shoals(self) -> "Sequence[Shoal]":
        first = self.index * GROUPS_PER_NODE
        return SHOALS.of(self)[first : first + GROUPS_PER_NODE]

    @property
    def tiles(self) -> "Sequence[Tile]":
        shoals = self.shoals
        return TILES.of(self)[shoals[0].first_tile : shoals[GROUPS_PER_NODE - 1].stop_tile]


class Shoal(Record):
    index: int  # node * GROUPS_PER_NODE + group
    node: int
    group: Group
    column: int  # in the outputs, which leave out the groups that never occur. NONE for those.
    start: int
    count: int
    marked: int
    incoming: int
    newcomers: int  # Its last fish, which came with the latest repack.
    next_place: int  # where its next fish goes, while they are being copied
    first_tile: int
    stop_tile: int

    @property
    def stop(self) -> int:
        return self.start + self.count

    @property
    def first_newcomer(self) -> int:
        return self.start + self.count - self.newcomers

    @property
    def tiles(self) -> "Sequence[Tile]":
        return TILES.of(self)[self.first_tile : self.stop_tile]


class Tile(Record):
    index: int
    shoal: int
    node: int
    offset: int  # of its first fish within the shoal, by which its random draws are found
    start: int
    count: int
    lanes: int  # `count`, with the padding
    marked: int
    next_place: int  # where its first living fish goes in the repack
    has_logs: bool  # LOG_LENGTH is up to date.

    @property
    def places(self) -> slice:
        """Where it lies in a column, with its padding."""
        return slice(self.start, self.start + self.lanes)

    @property
    def length(self) -> Singles:
        return POPULATION.only(self).length[self.places]

    @property
    def traits(self) -> Traits:
        return POPULATION.only(self).traits[self.places]

    @property
    def fate(self) -> Bytes:
        return FATE.of(self)[self.places]

    @property
    def residents(self) -> int:
        """How many of its fish were there before the latest repack. The newcomers follow them."""
        shoal = SHOALS.of(self)[self.shoal]
        return min(max(shoal.count - shoal.newcomers - self.offset, 0), self.count)


POPULATION = single("population", Population)
NODES = per_node("nodes", Node)
SHOALS = per_shoal("shoals", Shoal)
TILES = per_tile("tiles", Tile)


@inlined
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES
