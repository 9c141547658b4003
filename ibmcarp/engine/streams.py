"""Counter-based random numbers: every draw is a hash of a stream's key and a position.

Keys branch from the seed by replicate, year, season, process and run. A key is used either to
branch or to draw, never for both. The hash is SplitMix64 (Steele, Lea and Flood 2014).
"""

import numpy as np
from numpy import uint64 as u64

from ibmcarp.engine.jit import inlined
from ibmcarp.engine.layout import Fish, Key

_GOLDEN = u64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = u64(0x3FF << 52)


@inlined
def bits(key: Key, position: int) -> Key:
    """Return 64 random bits."""
    x = key + u64(position + 1) * _GOLDEN
    x = (x ^ (x >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u64(27))) * u64(0x94D049BB133111EB)
    return x ^ (x >> u64(31))


@inlined
def branch(key: Key, label: int) -> Key:
    """Return the key of an independent stream."""
    return bits(key, label)


@inlined
def year_stream(seed: Key, replicate: int, year: int) -> Key:
    return branch(branch(seed, replicate), year + 1)


@inlined
def stream_of(fish: Fish, process: int, run: int) -> Key:
    """Return the key of a process in one run, in the season under way."""
    return branch(branch(fish.cursor[0]["streams"], process), run)


@inlined
def uniform(key: Key, position: int) -> float:
    """Return a 52-bit uniform strictly between 0 and 1."""
    return u64((bits(key, position) >> u64(12)) | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)
