"""A scenario with each [[uncertain]] number at one value. That is all that the IPM ever projects."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ipmref.model import Model
from ipmref.resolved import resolve
from ipmref.scenario.base import Array
from ipmref.scenario.faults import ScenarioError, key_text

M = TypeVar("M", bound=Model)

_MOST_SHOWN = 6  # drawn numbers, in a message


def as_written(model: M) -> M:
    """Return the scenario with the values that are written at its keys, and no draws."""
    if not model.uncertain:
        return model
    return model.model_copy(update={"uncertain": ()})


def at_draw(model: M, values: Array) -> M:
    """Return the scenario with one value for each drawn number. Raises ScenarioError if that has a fault."""
    if not model.uncertain:
        return model
    with naming_the_draw(model, values):
        return as_written(model).with_values(_by_key(model, values))


@contextmanager
def naming_the_draw(model: Model, values: Array) -> Iterator[None]:
    """Have any fault of the scenario say which draw it came of."""
    try:
        yield
    except ScenarioError as error:
        changes = _by_key(model, values)
        at_fault = tuple(key_text(fault.key) for fault in error.faults)
        suspects = [name for name in changes if name.startswith(at_fault)] or list(changes)
        shown = ", ".join(f"{name} = {changes[name]:.6g}" for name in suspects[:_MOST_SHOWN])
        source = f"Narrow [[uncertain]], by a law's min and max or a table's rows. With the draw {shown}, the scenario"
        raise ScenarioError(error.faults, source) from None


def _by_key(model: Model, values: Array) -> dict[str, float]:
    keys = [number.name for number in resolve(model).drawn]
    return dict(zip(keys, values.tolist(), strict=True))


def each_draw(model: M, environments: Array, parameters: Array) -> Iterator[tuple[M, Array]]:
    """Yield a scenario with no draws, and its environments, for each stretch of like replicates.

    They are environments[replicate, year, column] and parameters[replicate, drawn number]. One row
    of either stands for all.
    """
    if not model.uncertain:
        yield model, environments
        return
    replicates = max(len(environments), len(parameters))
    environments = np.broadcast_to(environments, (replicates, *environments.shape[1:]))
    differs_from_last = (parameters[1:] != parameters[:-1]).any(axis=1)
    starts = [0, *(np.flatnonzero(differs_from_last) + 1)]
    for start, stop in zip(starts, [*starts[1:], replicates], strict=True):
        yield at_draw(model, parameters[start]), environments[start:stop]
