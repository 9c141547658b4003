"""A scenario with each [[uncertain]] number at one value, or at one for each sequence of a batch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ipmref.batching import draws_can_be_batched
from ipmref.model import Model
from ipmref.processes.grid import Grid
from ipmref.projection import batch_size
from ipmref.resolved import resolve
from ipmref.resolved.drawn import with_markers
from ipmref.scenario.base import Array
from ipmref.scenario.faults import ScenarioError, key_text
from ipmref.scenario.sequences import one_for_each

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


def each_draw(
    model: M,
    environments: Array,
    parameters: Array,
    remeshed: Callable[[M], Model] = lambda one: one,
) -> Iterator[tuple[Model, Array]]:
    """Yield a scenario with no [[uncertain]], and its environments, for each stretch of replicates.

    They are environments[replicate, year, column] and parameters[replicate, drawn number]. One row
    of either stands for all. A scenario can have numbers `BySequence`, and so can only be projected,
    in just those environments. `remeshed` gives it any other mesh.
    """
    if not model.uncertain:
        yield remeshed(model), environments
        return
    replicates = max(len(environments), len(parameters))
    environments = np.broadcast_to(environments, (replicates, *environments.shape[1:]))
    on_mesh = remeshed(model)
    resolved = resolve(on_mesh)
    if len(parameters) > 1 and draws_can_be_batched(resolved):
        size = batch_size(Grid(resolved))
        for start in range(0, replicates, size):
            rows = slice(start, start + size)
            yield _at_draws(on_mesh, parameters[rows]), environments[rows]
        return

    differs_from_last = (parameters[1:] != parameters[:-1]).any(axis=1)
    starts = [0, *(np.flatnonzero(differs_from_last) + 1)]
    for start, stop in zip(starts, [*starts[1:], replicates], strict=True):
        yield remeshed(at_draw(model, parameters[start])), environments[start:stop]


def _at_draws(model: Model, parameters: Array) -> Model:
    numbers = resolve(model).drawn
    marked = with_markers(model, {}, numbers, lambda column, _: one_for_each(parameters[:, column]))
    assert isinstance(marked, Model)
    return as_written(marked)
