"""Growth in length, and weight at length.

The next length y is normal, with a mean that depends on the form of `growth`, and with its `sd`:

    n'(y) = integral G(y, z) n(z) dz

A fish can shrink. Lengths are in the scenario's unit.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ipmref.mesh import LengthMesh
from ipmref.processes.process import Setting, Transition
from ipmref.processes.states import States
from ipmref.resolved import Rates
from ipmref.scenario import growth as forms
from ipmref.scenario.base import Array

_DAYS_IN_YEAR = 365


def grown(life: Rates, fish: States) -> Array:
    """Return the mean of the next length, before any truncation."""
    form = life.growth
    if form is None or form == "none":
        return fish.z
    if isinstance(form, forms.AtAge | forms.VonBertalanffyAge):
        return form.length_at(fish.age + 1) + np.zeros_like(fish.z)
    if isinstance(form, forms.ByTemperature):
        return fish.z + _increment_by_temperature(form, life, fish)
    return fish.z + form.rate * (form.asymptote - fish.z)


def _increment_by_temperature(form: forms.ByTemperature, life: Rates, fish: States) -> Array:
    """Return what a fish of age i adds in d growing days at the temperature T:

    z_inf (1 - exp(-k' (i + 1 - t0))) theta exp(-k' (i + 1)) d / 365

    where theta = exp(-(T - T_opt)^2 / (2 (cv T_opt)^2)) and k' = theta k.
    """
    if life.temperature is None:
        return np.zeros_like(fish.z)
    from_optimum = (life.temperature - form.optimum) / (form.cv * form.optimum)
    theta = math.exp(-(from_optimum**2) / 2)
    k = form.k * theta
    next_age = fish.age + 1
    potential = -form.asymptote * np.expm1(-k * (next_age - form.t0)) * theta
    return potential * np.exp(-k * next_age) * life.growing_days / _DAYS_IN_YEAR


def growth_sd(life: Rates) -> float:
    if life.growth is None or life.growth == "none":
        return 0.0
    return life.growth.sd


def weight(life: Rates, group: str, fish: States) -> Array:
    """Return each fish's weight, or NaN when the scenario gives none."""
    curve = np.nan if life.weight is None else life.weight
    return fish.value(curve).clip(0)


class _Rule(NamedTuple):
    """All that a kernel depends on. Fish with equal rules share one."""

    form: forms.Growth | None
    temperature: float | None = None
    growing_days: float = 0
    age: int = 0


def _rule(life: Rates, age: int) -> _Rule:
    by_length_alone = isinstance(life.growth, forms.Walford | forms.VonBertalanffy | str)
    if by_length_alone:
        return _Rule(life.growth)
    return _Rule(life.growth, life.temperature, life.growing_days, age)


def _kernel(mesh: LengthMesh, rule: _Rule) -> Array:
    life = Rates.model_construct(
        growth=rule.form, temperature=rule.temperature, growing_days=rule.growing_days
    )
    mean = grown(life, States(mesh.lengths, rule.age))
    return mesh.growth_kernel(mean, growth_sd(life))


class SharedKernel(NamedTuple):
    """A kernel and the rows that it grows. A row is one stage of one cell, numbered in order."""

    kernel: Array  # G[to, from]
    rows: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Growth(Transition):
    points: int
    kernels: list[SharedKernel]

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        if "grow" not in setting.season.processes:
            return None
        grid = setting.grid
        rows_by_rule = defaultdict[_Rule, list[int]](list)
        row = 0
        for cell in grid.cells:
            life = setting.life(cell.node, cell.group)
            for age in range(grid.ages):
                rows_by_rule[_rule(life, age)].extend(range(row, row + grid.maturities))
                row += grid.maturities
        kernels = []
        for rule, rows in rows_by_rule.items():
            kernels.append(SharedKernel(grid.kept(_kernel, rule), np.array(rows)))
        return cls(grid.points, kernels)

    def kernel_of(self, row: int) -> Array:
        return next(kernel for kernel, rows in self.kernels if row in rows)

    def forward(self, fish: Array) -> Array:
        return self._times(fish, [kernel.T for kernel, _ in self.kernels])

    def backward(self, value: Array) -> Array:
        return self._times(value, [kernel for kernel, _ in self.kernels])

    def _times(self, values: Array, matrices: list[Array]) -> Array:
        """Multiply all the rows of each kernel by its matrix, in one matrix product."""
        points = self.points
        if len(matrices) == 1:
            product = values.reshape(-1, points) @ matrices[0]
            return product.reshape(values.shape)
        nodes, groups, batch, _ = values.shape
        cells = nodes * groups
        # [cell, batch, stage, point] becomes [row, batch, point], and then goes back.
        before = values.reshape(cells, batch, -1, points).swapaxes(1, 2).reshape(-1, batch, points)
        after = np.empty_like(before)
        for matrix, (_, rows) in zip(matrices, self.kernels, strict=True):
            product = before[rows].reshape(-1, points) @ matrix
            after[rows] = product.reshape(len(rows), batch, points)
        return after.reshape(cells, -1, batch, points).swapaxes(1, 2).reshape(values.shape)
