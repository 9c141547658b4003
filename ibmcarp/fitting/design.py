"""What each kind of fit makes of its table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.fitting.problem import Derived, Problem, Values
from ipmref.scenario import Array, suggest

Curve = Callable[[Values, Array], Array]  # y at each x, for some values of the parameters
Keys = dict[str, Any]  # as a scenario file holds them, before they are validated


class Design(NamedTuple):
    """A problem that is ready to be fitted, and how to show its answer."""

    problem: Problem
    life_keys: Callable[[Values], Keys]  # the answer, as keys of [life]
    x: Array  # the data, as they are plotted
    y: Array
    curve: Curve
    fixed: Mapping[str, float] = {}  # unless the user frees or changes them
    notes: Sequence[str] = ()
    derived: Mapping[str, Derived | str] = {}  # Text is a parameter that has this name too.
    scatter: Array | None = None  # in proportion to each row's spread; if None, the fitted mean is
    rows: NDArray[np.intp] | None = None  # the table's row for each observation, if not in turn
    legend: str = "Fitted"


def chosen_form(form: str | None, *choices: str) -> str:
    """Return the form that the user chose, or else the first of the choices."""
    if form is None:
        return choices[0]
    if form not in choices:
        raise InputError(f'form is "{form}". {suggest(form, choices)}')
    return form


def in_proportion_to(sizes: Array) -> Array:
    """Return a spread for each row that grows with its size, but is never below the median's."""
    sizes = np.abs(sizes)
    least = np.median(sizes) or sizes.max() or 1
    return np.maximum(sizes, least)
