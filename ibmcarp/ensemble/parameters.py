"""Each replicate's draw of the [[uncertain]] numbers, which both engines are given.

An entry has one uniform for each replicate. It is the quantile of a law, or picks a row of a table,
with replacement. So replicates are independent, and a high draw stays high when its law is changed.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ibmcarp.ensemble.streams import uniforms
from ibmcarp.store.tables import grid
from ipmref import Model, ScenarioError
from ipmref.internal import at_draw
from ipmref.resolved import DrawnNumber, resolve
from ipmref.scenario import Array, Key, parse_key

NO_PARAMETERS = np.zeros((1, 0))


def draw_parameters(
    scenario: Model, seed: int, replicates: range, *, variant_of: Model | None = None
) -> Array:
    """Return [replicate, drawn number]. Raises ScenarioError if the draws make a faulty scenario."""
    numbers = resolve(scenario).drawn
    if not numbers:
        return NO_PARAMETERS
    shares = {}
    for entry, name in _stream_names(scenario, variant_of or scenario).items():
        shares[entry] = uniforms(seed, ("uncertain", name), replicates, 1)[:, 0]
    parameters = np.column_stack([number.at(shares[number.entry]) for number in numbers])
    _require_valid(scenario, parameters)
    return parameters


def _stream_names(scenario: Model, base: Model) -> dict[int, str]:
    """Name each entry by its first key, or as the entry of the base that draws one of its keys."""
    in_base = _first_keys(base)
    names: dict[int, str] = {}
    for entry, entry_in_base in _matching_entries(scenario, base):
        name = in_base[entry_in_base]
        if entry not in names and name not in names.values():
            names[entry] = name

    for entry, name in _first_keys(scenario).items():
        if entry not in names:
            is_taken = name in names.values()
            names[entry] = f"{name}, apart" if is_taken else name
    return names


def _matching_entries(scenario: Model, base: Model) -> list[tuple[int, int]]:
    """Return the entries that may be one, the likeliest first.

    A key's position moves when a variant removes an earlier entry, or swaps its table. So a key with
    the same law, and then one of an equal control, comes before one at the same position.
    """
    by_kind = defaultdict(list)
    for number in resolve(base).drawn:
        by_kind[_without_positions(number)].append(number)
    matches = []
    for number in resolve(scenario).drawn:
        for other in by_kind[_without_positions(number)]:
            has_other_law = number.source != other.source
            has_moved = _plain_name(number) != _plain_name(other)
            if not (has_other_law and has_moved):
                is_of_another = _holder(scenario, number) != _holder(base, other)
                matches.append((has_other_law, is_of_another, has_moved, number.entry, other.entry))
    return [(entry, entry_in_base) for *_, entry, entry_in_base in sorted(matches)]


def _holder(scenario: Model, number: DrawnNumber) -> object:
    """Return the entry of a list that a number is in, if it is in one."""
    table, *rest = number.places[0]
    if rest and isinstance(rest[0], int):
        return getattr(scenario, str(table))[rest[0]]
    return None


def _without_positions(number: DrawnNumber) -> Key:
    return tuple(step for step in parse_key(_plain_name(number)) if isinstance(step, str))


def _first_keys(scenario: Model) -> dict[int, str]:
    """They are first in the alphabet, so that the order of a table's columns changes no draw."""
    first: dict[int, str] = {}
    for number in sorted(resolve(scenario).drawn, key=_plain_name):
        first.setdefault(number.entry, _plain_name(number))
    return first


def _plain_name(number: DrawnNumber) -> str:
    """A number keeps its draws when a variant gives it a scale, and so makes it a curve's value."""
    if number.places[0][0] == "change":
        return number.name
    return number.name.removesuffix(".value")


def _require_valid(scenario: Model, parameters: Array) -> None:
    """Refuse draws that put a named curve, or a sum of routes, out of range.

    To try each would take longer than to run it. So the corners of their ranges are tried, and if one
    of those has a fault, every draw, from those that are nearest to a corner. The engines watch formulas
    as they run, so [parameters] are left out.
    """
    numbers = resolve(scenario).drawn
    columns_of: dict[Key, list[int]] = {}  # by the number itself, its curve or entry, and its table
    for column, number in enumerate(numbers):
        place = number.places[0]
        if "parameters" not in place:
            for holder in dict.fromkeys((place, place[:-1], place[:1])):
                columns_of.setdefault(holder, []).append(column)
    if len(parameters) == 0 or not columns_of:
        return

    try:
        for corner in _corners(numbers, parameters):
            at_draw(scenario, corner)
    except ScenarioError:
        for row in _extreme_rows(columns_of.values(), parameters):
            at_draw(scenario, parameters[row])
        require_each_valid(scenario, parameters)


def require_each_valid(scenario: Model, parameters: Array) -> None:
    _, first_rows = np.unique(parameters, axis=0, return_index=True)
    for row in np.sort(first_rows):
        at_draw(scenario, parameters[row])


def _corners(numbers: Sequence[DrawnNumber], parameters: Array) -> Array:
    """Return corners among which any two numbers are at all four pairs of their ends.

    Two columns differ in some bit of their positions, and each bit gives two opposite corners.
    """
    least = parameters.min(axis=0)
    most = parameters.max(axis=0)
    corners = [least, most]
    columns = np.arange(len(numbers))
    for bit in range((len(numbers) - 1).bit_length()):
        is_set = (columns >> bit) & 1 == 1
        corners += [np.where(is_set, least, most), np.where(is_set, most, least)]

    is_parameter = ["parameters" in number.places[0] for number in numbers]
    return np.unique(np.where(is_parameter, parameters[0], corners), axis=0)


def _extreme_rows(sets_of_columns: Iterable[list[int]], parameters: Array) -> list[int]:
    """Return the draws that are least and greatest in the sum of each set of numbers."""
    rows = set()
    for columns in sets_of_columns:
        values = parameters[:, columns]
        in_spreads = values / np.ptp(values, axis=0).clip(1e-300)
        for total in (values.sum(axis=1), in_spreads.sum(axis=1)):
            rows.update([int(total.argmin()), int(total.argmax())])
    return sorted(rows)


def parameters_table(scenario: Model, parameters: Array) -> pd.DataFrame:
    keys = [number.name for number in resolve(scenario).drawn]
    columns = grid(replicate=range(len(parameters)), key=keys)
    columns["value"] = parameters.ravel()
    return pd.DataFrame(columns)
