"""The steps of a repack: copying the living, in order, to the other side, with room for the incoming."""

from ibmcarp.engine.core.calls import new_places
from ibmcarp.engine.core.fish import (
    GENE_WORDS,
    LENGTH,
    POPULATION,
    TAGS,
    TILES,
    TRAITS,
    Fate,
    Population,
    Tile,
    padded,
)
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.keeping import keep_unmarked
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Bytes
from ibmcarp.engine.core.vectors import list_fish

_COUNTLESS = 2**62


@kernel
def count_needed(population: Population) -> None:
    """Note how many fish there will be, once the marked are gone and the incoming have come."""
    needed = 0
    unchanged = True
    for shoal in population.shoals:
        shoal.marked = 0
        for tile in shoal.tiles:
            shoal.marked += tile.marked
        needed = min(needed + shoal.count - shoal.marked + shoal.incoming, _COUNTLESS)
        if shoal.marked or shoal.incoming:
            unchanged = False
    population.needed = needed
    population.unchanged = unchanged


def make_room(population: Population) -> None:
    """Find where each tile's fish will go. Each shoal's `next_place` is left at its end."""
    count_needed(population)
    place = 0
    for shoal in population.shoals:
        for tile in shoal.tiles:
            tile.next_place = place
            place += tile.count - tile.marked
        shoal.next_place = place + shoal.incoming
        place = padded(shoal.next_place)


def copy_living(tile: Tile) -> None:
    """Copy the lengths and traits, and clear the marks."""
    if not POPULATION.only(tile).unchanged:
        fates = tile.fate
        copy_unmarked(tile, fates, tile.count - tile.marked, tile.next_place)
        for i in lanes(tile.count):
            fates[i] = Fate.alive


@inlined
def copy_unmarked(tile: Tile, marks: Bytes, unmarked: int, place: int) -> None:
    other_side = 1 - POPULATION.only(tile).side
    count = tile.count
    keep_unmarked(tile.length[:count], marks, unmarked, LENGTH.of(tile)[other_side][place:])
    if TRAITS.of(tile).size:
        keep_unmarked(tile.traits[:count], marks, unmarked, TRAITS.of(tile)[other_side][place:])


def carry_living(tile: Tile) -> None:
    """Copy the tags and genes. This comes before the marks are cleared."""
    population = POPULATION.only(tile)
    if population.unchanged:
        return
    living = new_places(tile.count)
    for k in range(list_fish(tile, marked=False, out=living)):
        carry(population, living[k], tile.next_place + k)


@inlined
def carry(population: Population, source: int, place: int) -> None:
    side = population.side
    tags = TAGS.of(population)
    genes = GENE_WORDS.of(population)
    if tags.size:
        tags[1 - side, place] = tags[side, source]
    for word in range(genes.shape[2]):
        genes[1 - side, place, word] = genes[side, source, word]


def switch_sides(population: Population) -> None:
    """Make the other side current."""
    for shoal in population.shoals:
        shoal.newcomers = shoal.incoming
        if not population.unchanged:
            shoal.count += shoal.incoming - shoal.marked
            shoal.start = shoal.next_place - shoal.count
            shoal.incoming = 0
    if not population.unchanged:
        population.side = 1 - population.side
        cut_tiles(population)


@kernel
def cut_tiles(population: Population) -> None:
    size = population.tile_size
    tiles = 0
    living = 0
    for shoal in population.shoals:
        shoal.first_tile = tiles
        offset = 0
        while offset < shoal.count:
            tile = TILES.of(population)[tiles]
            tile.index = tiles
            tile.shoal = shoal.index
            tile.node = shoal.node
            tile.offset = offset
            tile.start = shoal.start + offset
            tile.count = min(size, shoal.count - offset)
            tile.lanes = padded(tile.count)
            tile.marked = 0
            tile.has_logs = False
            tiles += 1
            offset += size
        shoal.stop_tile = tiles
        living += shoal.count
    population.tile_count = tiles
    population.living = living
