"""Drawing the lengths of new fish from a distribution, conditioned on the length range."""

import math

import numpy as np
from numpy import float32 as f32
from numpy import int32

from ibmcarp.engine.core import maths
from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.draws import fill_normal, truncated_normal
from ibmcarp.engine.core.fish import BLOCK, padded
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import IntegerVector, Record, Singles, Vector
from ibmcarp.engine.core.steps import LengthRange, Setting
from ibmcarp.engine.core.streams import Key, branch, uniform
from ipmref import scenario

_NO_LENGTHS = np.zeros(0)
_NO_COUNTS = np.zeros(0, np.int64)


class Distribution(Record):
    """Normal, lognormal, or a sample: so many fish spread evenly over each of its bins."""

    within: LengthRange
    is_lognormal: bool = False
    centre: float = 0.0  # the mean, or a lognormal's median
    sd: float = 0.0  # of the length, or of its logarithm
    bin_counts: IntegerVector
    bin_lows: Vector
    bin_highs: Vector


def distribution(setting: Setting, written: scenario.Normal | scenario.Lognormal) -> Distribution:
    return setting.once(written, lambda: _distribution(setting, written))


def _distribution(setting: Setting, written: scenario.Normal | scenario.Lognormal) -> Distribution:
    if isinstance(written, scenario.Normal):
        centre = written.mean
        sd = written.sd
    else:
        centre = written.median
        sd = written.sdlog
    return Distribution(
        within=setting.length_range,
        is_lognormal=isinstance(written, scenario.Lognormal),
        centre=centre,
        sd=sd,
        bin_counts=_NO_COUNTS,
        bin_lows=_NO_LENGTHS,
        bin_highs=_NO_LENGTHS,
    )


def sample(setting: Setting, written: scenario.Sample, count: int) -> Distribution:
    lows, highs, counts = setting.once(("bins", written, count), lambda: _bins(written, count))
    return Distribution(
        within=setting.length_range, bin_counts=counts, bin_lows=lows, bin_highs=highs
    )


def _bins(written: scenario.Sample, count: int) -> tuple[Vector, Vector, IntegerVector]:
    lows, highs, counts = written.bins(count)
    return lows.astype(np.float64), highs.astype(np.float64), counts


@kernel
def draw_lengths(lengths: Distribution, stream: Key, skipped: int, out: Singles) -> None:
    """Fill `out` with a stream's lengths, after the `skipped` ones. Together they are at most BLOCK.

    A first draw that is out of range gives way to a conditioned one.
    """
    is_lognormal = lengths.is_lognormal
    centre = math.log(lengths.centre) if is_lognormal else lengths.centre
    mean = f32(centre)
    sd = f32(lengths.sd)
    shortest = f32(lengths.within.shortest)
    longest = f32(lengths.within.longest)

    drawn = new_singles(BLOCK)
    fill_normal(branch(stream, 0), 0, drawn, skipped + len(out))
    outside = int32(0)
    for i in range(padded(skipped + len(out))):
        z = mean + sd * drawn[i]
        if is_lognormal:
            z = maths.exp(z)
        drawn[i] = z
        outside = int32(outside + ((z < shortest) | (z > longest)))  # counted without a branch
    wanted = drawn[skipped:]
    for i in range(len(out)):
        out[i] = wanted[i]
    if not outside:
        return

    low = lengths.within.shortest
    high = lengths.within.longest
    if is_lognormal:
        low = math.log(low) if low > 0 else -math.inf
        high = math.log(high)
    for i in range(len(out)):
        if not shortest <= out[i] <= longest:
            own_stream = branch(branch(stream, 1), skipped + i)
            x = truncated_normal(own_stream, centre, lengths.sd, low, high)
            if is_lognormal:
                x = math.exp(x)
            out[i] = min(max(x, lengths.within.shortest), lengths.within.longest)


@kernel
def draw_from_sample(lengths: Distribution, stream: Key, out: Singles) -> None:
    """`out` has room for the fish of all the bins."""
    done = 0
    for k in range(len(lengths.bin_counts)):
        low = lengths.bin_lows[k]
        high = lengths.bin_highs[k]
        for i in range(done, done + lengths.bin_counts[k]):
            z = low + (high - low) * uniform(stream, i)
            out[i] = min(max(z, lengths.within.shortest), lengths.within.longest)
        done += lengths.bin_counts[k]
