"""The user's kernel: the sum of the matrices given, which must be on the scenario's mesh."""

from typing import NamedTuple

import numpy as np

from ibmcarp.errors import InputError, warn_of
from ibmcarp.formats.digits import rounding_of_values
from ibmcarp.formats.kernel_file import Matrix, Source, read_matrices
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed, plural
from ipmref.internal import Grid
from ipmref.resolved import resolve
from ipmref.scenario import Array

_OFF_THE_MESH = 0.25  # of a cell


class TheirKernel(NamedTuple):
    name: str
    matrix: Array  # [to, from]
    rounding: Array  # the most by which each entry can have been rounded
    names: list[str]
    accounts: list[str]


def read_kernel(given: Source, scenario: Scenario) -> TheirKernel:
    grid = Grid(resolve(scenario))
    if "female" not in grid.groups:
        raise InputError("A kernel is taken to be that of the females, and the scenario has none.")
    matrices = read_matrices(given)
    for matrix in matrices:
        _require_size(matrix, grid)
        _mind_labels(matrix, grid)
    names = [matrix.name for matrix in matrices]
    name = names[0] if len(names) == 1 else f"the sum of {listed(names, 4)}"
    summed = np.sum([matrix.values for matrix in matrices], axis=0).clip(0)
    if not summed.any():
        raise InputError(
            f"For kernel, {name} is 0 throughout. Check the file, and write all its digits."
        )
    rounding = np.sum([rounding_of_values(matrix.values) for matrix in matrices], axis=0)
    return TheirKernel(name, summed, rounding, names, [matrix.account for matrix in matrices])


def _require_size(matrix: Matrix, grid: Grid) -> None:
    blocks = len(grid.nodes) * grid.stages
    size = len(matrix.values)
    if size == blocks * grid.points:
        return
    mesh = f"the scenario's mesh has {grid.points:,} points"
    if blocks > 1:
        each = plural(len(grid.nodes), "node")
        if grid.stages > 1:
            each += f" and {grid.stages} stages of age and maturity"
        mesh += f", for each of {each}: {blocks * grid.points:,} in all"
    fix = "Give one matrix with a block for each node, in the scenario's order."
    if size % blocks == 0 and size != grid.points:
        fix = f"If it is on the same range, use --set mesh.points={size // blocks}."
    raise InputError(f"For kernel, {matrix.name} has {size:,} rows, and {mesh}. {fix}")


def _mind_labels(matrix: Matrix, grid: Grid) -> None:
    if matrix.labels is None:
        return
    lengths = np.tile(grid.mesh.lengths, len(grid.nodes) * grid.stages)
    if len(matrix.labels) != len(lengths):
        return
    if np.abs(matrix.labels - lengths).max() > _OFF_THE_MESH * grid.mesh.width:
        warn_of(
            [
                f"{matrix.name} is headed by the lengths {matrix.labels[0]:g} to "
                f"{matrix.labels[-1]:g}, and is taken to be on the scenario's points, "
                f"{lengths[0]:g} to {lengths[-1]:g}. Check [length] and [mesh]."
            ]
        )
