"""`draws`: some of the checks again, at a few draws of the uncertain parameters.

The individuals are run as `run` runs them: on one plan, into which the draw is put. The IPM's rates
are those of a scenario with the draw written into it.
"""

from collections.abc import Sequence

from ibmcarp import defaults
from ibmcarp.checking.eviction import eviction
from ibmcarp.checking.findings import ALPHA, Row, judged
from ibmcarp.checking.mesh import mesh
from ibmcarp.checking.one_step import one_step
from ibmcarp.checking.study import Study
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed
from ipmref.internal import at_draw, scaled
from ipmref.resolved import resolve
from ipmref.scenario import Array

DRAWS = 3
_ALPHA = ALPHA / 10 / DRAWS  # small enough to leave the check's rate of false alarms as it is
_MOST_SHOWN = 6  # drawn numbers, in a message


class _StudyOfDraw(Study):
    """Its scenario has one replicate's draw written in. Its individuals draw it for themselves."""

    def __init__(self, whole: Study, uncertain: Scenario, replicate: int) -> None:
        self._uncertain = uncertain
        self._replicate = replicate
        self.seed = whole.seed
        self.values = self._draw(uncertain)[0]
        super().__init__(
            at_draw(uncertain, self.values),
            seed=whole.seed,
            threads=whole.executor.threads,
            effort=whole.effort / DRAWS,
            tolerance=whole.tolerance,
            display=whole.display,
        )

    def _draw(self, scenario: Scenario) -> Array:
        return draw_parameters(scenario, self.seed, range(self._replicate, self._replicate + 1))

    def ensemble(
        self,
        purpose: str,
        scale: float,
        years: int,
        replicates: int,
        *,
        max_fish: int = defaults.MAX_FISH,
        draws: Array | None = None,
        measured: Sequence[int] = (),
    ) -> Ensemble:
        resized = scaled(self._uncertain.with_values({"years": years}), scale)
        return Ensemble(
            resized,
            replicates=replicates,
            seed=self.seed_for(f"{purpose}, draw {self._replicate}"),
            max_fish=max_fish,
            draws=draws,
            parameters=self._draw(resized),
            measured=measured,
        )


def drawn(study: Study, uncertain: Scenario) -> Row:
    """The statistic is the largest of any row's, as a share of that row's limit."""
    worst = 0.0
    failing = ""
    for replicate in range(DRAWS):
        of_draw = _StudyOfDraw(study, uncertain, replicate)
        for row in (*one_step(of_draw, _ALPHA), mesh(of_draw), eviction(of_draw)):
            if row.statistic is None or row.limit is None or row.statistic / row.limit <= worst:
                continue
            worst = row.statistic / row.limit
            failing = f"With {_values_words(uncertain, of_draw.values)}, `{row.check}` fails. {row.message}"

    passing = (
        f"At {DRAWS} draws of the uncertain parameters, each process is as expected, and the mesh and "
        "the range are within the tolerance. The other rows are for the values as written."
    )
    return judged("draws", worst, 1.0, passing=passing, failing=failing)


def _values_words(scenario: Scenario, values: Array) -> str:
    numbers = zip(resolve(scenario).drawn, values, strict=True)
    return listed([f"{number.name} = {value:.6g}" for number, value in numbers], _MOST_SHOWN)
