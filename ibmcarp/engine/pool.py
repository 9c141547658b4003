"""Saving whole populations after a year, and starting replicates from saved ones."""

from ibmcarp.engine.columns import cut_tiles
from ibmcarp.engine.jit import kernel
from ibmcarp.engine.layout import Column, Fish, Output, Plan, padded, side_of


def save(plan: Plan, fish: Fish, output: Output) -> None:
    cursor, side = fish.cursor[0], side_of(fish)
    ends = output.saved_ends[cursor["row"]]
    ends[0] = cursor["pooled"]
    for r in range(len(fish.runs)):
        here = slice(fish.runs[r]["start"], fish.runs[r]["start"] + fish.runs[r]["count"])
        _copy(fish.length[side][here], output.saved_length[ends[r] :])
        _copy(fish.traits[side][here], output.saved_traits[ends[r] :])
        ends[r + 1] = ends[r] + fish.runs[r]["count"]
    cursor["pooled"] = ends[-1]


def restore(plan: Plan, fish: Fish, output: Output) -> None:
    """Load the replicate's parent population. It fits, since these columns once held it."""
    cursor, side, start = fish.cursor[0], side_of(fish), 0
    ends = output.restored_ends[output.ancestors[cursor["row"]]]
    for r in range(len(fish.runs)):
        fish.runs[r]["start"], fish.runs[r]["count"] = start, ends[r + 1] - ends[r]
        _copy(output.restored_length[ends[r] : ends[r + 1]], fish.length[side][start:])
        _copy(output.restored_traits[ends[r] : ends[r + 1]], fish.traits[side][start:])
        start += padded(ends[r + 1] - ends[r])
    cut_tiles(fish)


@kernel
def _copy(source: Column, target: Column) -> None:
    for i in range(len(source)):
        target[i] = source[i]
