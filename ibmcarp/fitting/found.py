"""What a fit returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp import options
from ibmcarp.errors import InputError
from ibmcarp.fitting.bootstrap import Bootstrap
from ibmcarp.fitting.design import Keys
from ipmref.scenario import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Points(NamedTuple):
    """What the plot needs to know, beside the data and the curve."""

    fish: Array  # in each row
    is_outlier: NDArray[np.bool_]
    legend: str  # of the curve


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted rate. `scenario.with_values(fit.changes)` puts it to use."""

    parameters: pd.DataFrame  # estimate, standard_error, lower, upper and identified
    changes: Keys
    fragment: str  # the same as TOML, to paste into a scenario
    notes: list[str]
    data: pd.DataFrame = field(repr=False)
    curve: pd.DataFrame = field(repr=False)
    derived: pd.DataFrame = field(default_factory=pd.DataFrame)  # such as Linf, t0 or L95
    outliers: list[int] = field(default_factory=list)  # their rows in the table, worst first
    readings: list[str] = field(default_factory=list)  # how the table was read
    _points: Points | None = field(default=None, repr=False)
    _bootstrap: Bootstrap | None = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, object]:
        """What draws are made from holds functions, which cannot be sent to another process."""
        return vars(self) | {"_bootstrap": None}

    def draws(self, count: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Return joint draws of the fitted keys, one in each row, for the `file` of [[uncertain]]."""
        if self._bootstrap is None:
            raise InputError(
                "This Fit is a copy, which cannot give draws. Ask the one that `fit` returned."
            )
        count = options.whole("count", count, 2, 10**6)
        return self._bootstrap.draws(count, options.seed_or_drawn(seed))

    def figure(self) -> "Figure":
        """Return a plot of the data and the curve."""
        from ibmcarp.report.fitted import fitted

        points = self._points
        if points is None:  # A user made this Fit.
            rows = len(self.data)
            points = Points(np.ones(rows), np.zeros(rows, np.bool_), "Fitted")
        return fitted(self.data, self.curve, points.fish, points.is_outlier, points.legend)

    def __str__(self) -> str:
        tables = [_table_text(table) for table in (self.parameters, self.derived) if len(table)]
        return "\n\n".join([*self.readings, *tables, *self.notes, self.fragment])


def _table_text(estimates: pd.DataFrame) -> str:
    shown = estimates.drop(columns="identified")
    return shown.to_string(index=False, float_format="{:.5g}".format, na_rep="?")
