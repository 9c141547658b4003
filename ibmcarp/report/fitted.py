"""The figure of a fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ibmcarp.report.style import BLUE, literal, panels
from ipmref.scenario import Array

_FISH_PER_CLASS = 20
_MOST_CLASSES = 30
_MOST_SOLID_DOTS = 300


def _shares_in_classes(x: Array, y: Array, fish: Array) -> tuple[Array, Array]:
    """Return the mean length x and the mean outcome y in classes of length.

    The classes have about equal numbers of fish, and those of one length stay together.
    """
    _, length_of_row = np.unique(x, return_inverse=True)
    at_length = np.bincount(length_of_row, fish)
    shorter = np.cumsum(at_length) - at_length
    classes = min(fish.sum() // _FISH_PER_CLASS, _MOST_CLASSES)
    _, class_of_length = np.unique(shorter * classes // fish.sum(), return_inverse=True)
    class_of_row = class_of_length[length_of_row]
    in_class = np.bincount(class_of_row, fish)
    mean_length = np.bincount(class_of_row, fish * x) / in_class
    share = np.bincount(class_of_row, fish * y) / in_class
    return mean_length, share


def fitted(
    data: pd.DataFrame,
    curve: pd.DataFrame,
    fish: Array,
    is_outlier: NDArray[np.bool_],
    legend: str,
) -> Figure:
    """Data and their fitted curve. Outcomes of yes and no are shown as shares in classes.

    `fish` are those that each row stands for.
    """
    x_name, y_name = data.columns
    x, y = data.to_numpy().T
    label = "Data"
    if np.isin(y, (0, 1)).all() and fish.sum() > 2 * _FISH_PER_CLASS:
        x, y = _shares_in_classes(x, y, fish)
        label = f"Data, in {len(x)} classes of length"
    opacity = min(1, max(0.05, _MOST_SOLID_DOTS / len(x)))
    with panels() as (figure, (ax,)):
        ax.plot(x, y, ".", color=BLUE, ls="", alpha=opacity, label=label)
        if is_outlier.any():
            far_x, far_y = data[is_outlier].to_numpy().T
            ax.plot(
                far_x,
                far_y,
                "o",
                color="black",
                ls="",
                mfc="none",
                ms=9,
                label="Far from the curve",
            )
        ax.plot(curve.iloc[:, 0], curve.iloc[:, 1], color="black", ls="-", label=legend)
        ax.set(xlabel=literal(x_name), ylabel=literal(y_name))
        ax.legend()
    return figure
