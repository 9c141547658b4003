"""`one_step`: each process against its exact expectation, given the fish just before it.

Observed minus expected is a martingale, whatever the size of the population.
"""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from ibmcarp.checking.audit import CELL_COST, Audit, Label, Sum
from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.statistics import bennett_limit
from ibmcarp.checking.study import MOST_AT_ONCE, Study, years_before
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import TooManyFish
from ibmcarp.words import number

_BUDGET = 1.6e7  # fish-seasons
_SMALL = 3000  # fish
_PROCESSES = ("moves", "survival", "growth", "recruits", "harvest")
_OPTIONAL = ("maturation", "deaths from spawning", "capacity")  # listed only if they occur


def one_step(study: Study) -> list[Row]:
    scales = study.largest_scale(_BUDGET, 1).clip(max=1)
    founders = study.own.counts[0].sum(axis=(1, 2))
    founders = founders[founders > 0][:1].sum()
    # Shrink a population that is too large to follow, and shorten a run that explodes.
    years = max(years_before(np.r_[False, scales * founders < min(founders, 200)]), 1)
    scale = float(scales[years - 1])
    sums = defaultdict[Label, Sum](Sum)
    size = "its own size" if scale == 1 else f"{scale:.2g} times its size"
    # Few fish show little however often they are followed, so a larger population is added.
    larger = float(study.largest_scale(_BUDGET / 2, 1)[years - 1])
    if study.work(years) < _SMALL * years and larger > 2:
        _follow(study, sums, "one_step", scale, years, _BUDGET / 2)
        _follow(study, sums, "one_step, large", larger, years, 0)
        size += f" and {number(larger)} times that"
    else:
        _follow(study, sums, "one_step", scale, years, _BUDGET)
    processes = [*_PROCESSES, *(p for p in _OPTIONAL if any(key[0] == p for key in sums))]
    return [
        _row(study, sums, process, f"{study.horizon(years)} at {size}") for process in processes
    ]


def _follow(
    study: Study, sums: dict[Label, Sum], label: str, scale: float, years: int, budget: float
) -> None:
    """Audit one replicate, and more while the budget lasts."""
    budget = budget * study.effort
    cost = scale * study.work(years) + years * CELL_COST / 10
    ensemble = study.ensemble(
        label, scale, years, min(int(2 * budget / cost) + 1, 20_000), max_fish=int(2 * MOST_AT_ONCE)
    )
    ensemble.compile(study.display)
    chunk = ensemble.chunk(range(len(ensemble.tallies)))
    audit = Audit(ensemble.scenario, chunk, ensemble.draws, sums)

    def follow(_: None, report: Update) -> None:
        while not chunk.done and (audit.work < budget or chunk.replicates_done == 0):
            audit.step()
            report(min(audit.work / max(budget, cost), 1))

    # If the fish far outgrow the IPM, what was seen up to then is judged.
    with study.display.bar(label) as update, suppress(TooManyFish):
        run_all(follow, [None], threads=1, update=update)


def _row(study: Study, every_sum: dict[Label, Sum], process: str, scope: str) -> Row:
    sums = {key: total for key, total in every_sum.items() if key[0] == process}
    if not any(total.expected or total.observed for total in sums.values()):
        return not_applicable("one_step", f"the run had no {process} to follow.")
    limit = bennett_limit(ALPHA, len(every_sum))
    (_, counted, cell), worst = max(
        ((key, total) for key, total in sums.items() if key[2]), key=lambda item: item[1].score
    )
    score = max(total.score for total in sums.values())
    assert cell
    return judged(
        "one_step",
        score,
        limit,
        passing=f"{process.capitalize()}: as expected wherever there were fish, over {scope}.",
        failing=f"{process.capitalize()}: not as expected, most of all for {study.cell(*cell)}. "
        f"The {counted} came to {worst.observed:,.0f}, where the IPM's rates give "
        f"{worst.expected:,.1f} with a standard error of {worst.variance**0.5:,.1f}.",
    )
