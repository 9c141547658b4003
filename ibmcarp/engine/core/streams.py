"""Counter-based random numbers: every draw is a hash of a stream's key and a position.

Keys branch from the seed by replicate, year, season, process and shoal.
The hash is SplitMix64 (Steele, Lea and Flood 2014).
"""

import numpy as np
from numpy import uint64 as u64

from ibmcarp.engine.core.fish import POPULATION, Population, Tile
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.records import Integers

Key = np.uint64

STREAM_NUMBERS: set[int] = set()

_GOLDEN = u64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = u64(0x3FF << 52)


def stream_number(number: int) -> int:
    """Claim the number that names a process's streams. Changing one would change every seed's fish."""
    assert number not in STREAM_NUMBERS, (
        f"Another process has the stream {number}. Take a higher one."
    )
    STREAM_NUMBERS.add(number)
    return number


@inlined
def bits(key: Key, position: int) -> Key:
    """Return 64 random bits."""
    return _mixed(key + u64(position + 1) * _GOLDEN)


@kernel
def fill_bits(key: Key, first: int, out: Integers) -> None:
    """Write the `bits` of the positions from `first` on. `out` must have room for whole lanes."""
    counter = key + u64(first) * _GOLDEN
    for i in lanes(len(out)):
        counter += _GOLDEN
        out[i] = _mixed(counter)


@inlined
def _mixed(x: Key) -> Key:
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


# Return the key of an independent stream, given a key and a label.
branch = bits


@inlined
def year_stream(seed: Key, replicate: int, year: int) -> Key:
    return branch(branch(seed, replicate), year + 1)


@inlined
def stream_of(population: Population, process: int, label: int) -> Key:
    """Return a process's key in the season under way, for one shoal, node or entry."""
    return branch(branch(population.stream, process), label)


@inlined
def shoal_stream(tile: Tile, process: int) -> Key:
    """The same for a tile's shoal. The tile's fish `i` draws at the position `tile.offset + i`."""
    return stream_of(POPULATION.only(tile), process, tile.shoal)


@inlined
def uniform(key: Key, position: int) -> float:
    """Return a 52-bit uniform strictly between 0 and 1."""
    from_1_to_2 = u64((bits(key, position) >> u64(12)) | _BITS_OF_ONE).view(np.float64)
    return from_1_to_2 - (1 - 2.0**-53)
