"""The program's movement functions, as our kernels where one is the same, and else as weights."""

from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ibmcarp.formats.cdmetapop.cells import Cell
from ibmcarp.formats.cdmetapop.columns import kernel_columns
from ibmcarp.formats.cdmetapop.draft import Draft
from ibmcarp.formats.opener import Entry
from ibmcarp.words import to_digits
from ipmref.scenario import UNREACHABLE, Array, Reach, weights

_OPTIONS = ("1", "2", "4", "5", "6", "7", "8", "9", "10", "11")
_WORDS = {"1": "linear", "4": "random", "6": "stay", "8": "rescaled", "9": "probability"}
_WITHOUT_THRESHOLD = ("6", "9")
_PARAMETERS_READ = {"5": "AB", "7": "ABC", "10": "AB", "11": "ABC"}


class Function(NamedTuple):
    option: str
    threshold: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0


class Kernel(NamedTuple):
    name: str  # of its file
    function: Function
    costs: Array  # [from, to]
    weights: Array


def program_weights(costs: Array, function: Function) -> Array:
    """Return the weight that the program gives each cost. It is not finite where the program's is not."""
    option, limit, a, b, c = function
    if option == "9":
        return costs
    if option == "6":
        return np.eye(len(costs))
    least = costs.min()
    is_level = least == costs.max() or costs.max() < 1

    def falling(cost: Array | float) -> Array:
        if option == "2":
            return np.asarray(1 / np.float64(cost) ** 2)
        if option == "5":
            return np.asarray(a * 10.0 ** (-b * np.float64(cost)))
        return np.asarray(a * np.exp(-((np.float64(cost) - b) ** 2) / (2 * np.float64(c) ** 2)))

    def above_the_floor() -> Array:
        """It is 0 at the threshold, though an array and a number can round differently."""
        return np.where(costs == limit, 0.0, falling(costs) - falling(limit))

    def normal(sd: float) -> Array:
        return np.asarray(np.exp(-((costs / sd) ** 2) / 2) / (np.sqrt(2 * np.pi) * abs(sd)))

    with np.errstate(all="ignore"):
        if option == "10":
            found = a * np.float64(b) ** a / (costs + b) ** (a + 1)
        elif option == "11":
            found = a * normal(b) + (1 - a) * normal(c)
        elif option == "4" or limit == 0:
            found = np.ones_like(costs)
        elif option == "1":
            found = 1 - costs / limit
        elif option == "2":
            rescaled = above_the_floor() / (1 - falling(limit))
            found = np.where((costs == 0) | is_level, 1, rescaled)
        elif option == "8":
            found = np.where(is_level or limit == least, 1, (limit - costs) / (limit - least))
        else:
            found = above_the_floor() / (falling(least) - falling(limit))
    return np.where(costs <= limit, found, 0.0)


class Kernels:
    """Reads the program's kernels, and adds the [[distance]] entries that ours need."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._read: dict[tuple[object, ...], Kernel] = {}
        self._matrices: dict[str, Array] = {}
        self._names: dict[bytes, str] = {}

    def read(
        self, matrix: str, prefix: str, period: int, group: str | None, *, rows_are_origins: bool
    ) -> Kernel:
        """Return the kernel of a matrix's column and five more, which start with `prefix`."""
        model = self._draft.model
        link = model.setting(matrix, period, group)
        cells = [model.setting(name, period, group) for name in kernel_columns(prefix)]
        key = (link.text, rows_are_origins, *(cell.text for cell in cells))
        if key not in self._read:
            if link.text not in self._matrices:
                self._matrices[link.text] = model.files.matrix(link, len(model.patches))
            costs = self._matrices[link.text]
            if not rows_are_origins:
                costs = costs.T
            function = _function(cells, costs)
            found = program_weights(costs, function)
            if not (np.isfinite(found) & (found >= 0)).all():
                cells[0].fail(
                    f"with these parameters, {link.text} gives weights that are negative or "
                    "undefined. Check the parameters and the threshold"
                )
            name = PurePath(model.files.find(link)).stem
            self._read[key] = Kernel(name, function, costs, found)
        return self._read[key]

    def reach(self, kernel: Kernel, wanted: Array | None = None, prefix: str = "") -> Entry:
        """Return the keys that give a kernel's weights, or those that are `wanted` in their place."""
        if wanted is None:
            wanted = kernel.weights
        keys = _named(kernel.function, kernel.costs)
        costs = kernel.costs.clip(max=UNREACHABLE)
        if keys and wanted.max() <= 1:
            ours = weights(Reach.model_validate(keys | {"distance": "any"}), costs)
            if np.allclose(ours, wanted, rtol=1e-9, atol=1e-15 * (wanted > 0)):
                comment = f"{kernel.name}, with a row for each origin."
                keys = {"distance": self._distance(kernel.name, costs, comment)} | keys
                return {prefix + key: value for key, value in keys.items()}
        comment = f"The weights of option {kernel.function.option} for {kernel.name}, by origin."
        scaled = wanted / (wanted.max() or 1)
        name = self._distance(f"{kernel.name} weights", scaled, comment)
        return {f"{prefix}distance": name, f"{prefix}kernel": "probability"}

    def _distance(self, name: str, matrix: Array, comment: str) -> str:
        entries = self._draft.tables["distance"]
        content = matrix.tobytes()
        if content not in self._names:
            if name in self._names.values():
                name += f" {len(entries) + 1}"
            self._names[content] = name
            self._draft.comments["distance", len(entries)] = comment
            rows = [[to_digits(value, 12) for value in row] for row in matrix]
            entries.append({"name": name, "matrix": rows})
        return self._names[content]


def _function(cells: list[Cell], costs: Array) -> Function:
    option_cell, *parameter_cells, threshold_cell = cells
    if option_cell.text == "3":
        option_cell.fail("the program has no nearest neighbours. Give 1, with a short threshold")
    option = option_cell.word(_OPTIONS)
    read = _PARAMETERS_READ.get(option, "")
    parameters = [cell.number() for cell in parameter_cells[: len(read)]]
    if option in _WITHOUT_THRESHOLD:
        return Function(option, np.inf)
    return Function(option, _threshold(threshold_cell, costs), *parameters)


def _threshold(cell: Cell, costs: Array) -> float:
    """It is a cost, or "max", or a percentage of that such as "50max"."""
    if not cell.text.endswith("max"):
        return cell.number(0)
    if np.isinf(costs).any():
        cell.fail("the matrix has an infinite cost, and so no greatest. Give a number")
    percentage, _ = cell.split("max")[:2]
    if not percentage.text:
        return float(costs.max())
    return percentage.number(0) / 100 * float(costs.max())


def _named(function: Function, costs: Array) -> Entry:
    """Return the kernel of ours that may be the same, or no keys."""
    option, threshold, _, b, c = function
    keys: Entry = {}
    if option in _WORDS:
        keys["kernel"] = _WORDS[option]
    elif option == "5" and b >= 0:
        keys["kernel"] = {"form": "exponential", "b": b}
    elif option == "7" and b >= 0 and 1e-6 <= c <= 1e9:
        keys["kernel"] = {"form": "gaussian", "b": b, "c": c}
    if option in _WITHOUT_THRESHOLD or threshold == costs.max():
        return keys
    if keys and threshold > 0:
        return keys | {"threshold": threshold}
    return {}


def leaves_patches(found: Array) -> bool:
    """Say whether some weight leads from one patch to another."""
    return bool(np.count_nonzero(found) > np.count_nonzero(found.diagonal()))
