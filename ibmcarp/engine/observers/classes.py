"""Counting the fish by size and by age, at a census. A size class runs from one edge up to the next."""

import numpy as np

from ibmcarp.engine.core.calls import new_places
from ibmcarp.engine.core.fish import AGE_BITS, BLOCK, Population
from ibmcarp.engine.core.lanes import POSITIVE, either, lanes
from ibmcarp.engine.core.records import NONE, Doubles
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import LengthRange, Setting, Step
from ibmcarp.engine.core.vectors import first_reaching

# Classes of equal width over the length range, for the first replicates at some censuses.
MEASURED = ArraySlot("measured", np.int64, 1)  # [census]: its place in SIZE_CLASSES, or NONE
CLASS_ENDS = ArraySlot("class_ends", np.float64, 1)
SIZE_CLASSES = ArraySlot("size_classes", np.int32, 4)  # [replicate, place, shoal's column, class]

# The user's own classes, and the ages: each [replicate, census, shoal's column, class].
SIZE_ENDS = ArraySlot("size_ends", np.float64, 1)
SIZES = ArraySlot("sizes", np.int32, 4)
AGES = ArraySlot("ages", np.int32, 4)


def class_ends(edges: Doubles) -> Doubles:
    """Return each class's upper end, rounded as lengths are, so that a fish on an edge equals it."""
    inner_edges = edges[1:-1].astype(np.float32).astype(np.float64)
    return np.append(inner_edges, np.inf)


def plan(setting: Setting) -> list[Step]:
    steps = []
    if setting.wanted.lengths:
        steps.append(Step(measure, setting.length_range))
    if setting.wanted.accounts:
        steps.append(Step(classify))
    return steps


def measure(population: Population, length_range: LengthRange) -> None:
    size_classes = SIZE_CLASSES.of(population)
    place = MEASURED.of(population)[population.year + 1]
    if place == NONE or population.row >= len(size_classes):
        return
    ends = CLASS_ENDS.of(population)
    shortest = length_range.shortest
    classes_per_length = len(ends) / (length_range.longest - shortest)
    classes = new_places(BLOCK)
    for tile in population.tiles:
        z = tile.length
        for i in lanes(tile.count):
            # Rounding can put a fish one class out, so the nearest edge decides, with no branch.
            nearest_edge = (z[i] - shortest) * classes_per_length + 0.5
            nearest_edge = either(nearest_edge > 1, min(nearest_edge, len(ends)), 1.0)
            below_edge = np.int32(np.int32(nearest_edge) - 1)
            classes[i] = below_edge + (z[i] >= ends[below_edge & POSITIVE])
        counts = size_classes[population.row, place, population.shoals[tile.shoal].column]
        for size in classes[: tile.count]:
            counts[size & POSITIVE] += 1


def classify(population: Population) -> None:
    ages = AGES.of(population)[population.row, population.year + 1]
    sizes = SIZES.of(population)[population.row, population.year + 1]
    ends = SIZE_ENDS.of(population)
    oldest = ages.shape[1] - 1
    length = population.length
    traits = population.traits
    for shoal in population.shoals:
        for fish in range(shoal.start, shoal.stop):
            ages[shoal.column, min(traits[fish] & AGE_BITS, oldest)] += 1
            size = first_reaching(ends, length[fish])
            if length[fish] == ends[size]:
                size += 1
            sizes[shoal.column, size] += 1
