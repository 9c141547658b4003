"""`one_step`: each process against its exact expectation, given the fish just before it.

Observed minus expected is a martingale, whatever the size of the population. It is summed by
process, node and group. A process's statistic is the largest of its sums' Bennett scores, and with
m sums over all the processes, the limit is the score s at which

    2 exp(-s^2 / 2) = ALPHA / m.
"""

from collections import defaultdict
from contextlib import suppress
from statistics import median

from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import bennett_limit
from ibmcarp.checking.stepping import STEP_COST, Stepper
from ibmcarp.checking.study import MOST_AT_ONCE, Study, longest_horizon
from ibmcarp.checking.sums import Label, Sum, Sums
from ibmcarp.ensemble.progress import Update
from ibmcarp.ensemble.workers import run_all
from ibmcarp.errors import TooManyFish
from ibmcarp.words import number, percent
from ipmref.internal import at_draw

_BUDGET = 1.6e7  # fish-seasons
_SMALL = 3000  # fish
_FEWEST_FOUNDERS = 200  # that a population is shrunk to
_LEAST_ENLARGEMENT = 2  # the scale beyond which a larger population is worth adding
_MOST_REPLICATES = 20_000
_PROCESSES = ("moves", "survival", "growth", "recruits", "harvest")
_NEXT_IN_ORDER = ("maturation", "deaths from spawning", "capacity")  # if they occur


def one_step(study: Study, alpha: float = ALPHA) -> list[Row]:
    scale, years = _scale_and_years(study)
    size = "its own size"
    if scale != 1:
        size = f"{scale:.2g} times its size"

    # Few fish show little however often they are followed, so a larger population is added.
    sums = Sums()
    is_small = study.work(years) < _SMALL * years
    larger = float(study.largest_scale(_BUDGET / 2, 1)[years - 1])
    if is_small and larger > _LEAST_ENLARGEMENT:
        _follow(study, sums, "one_step", scale, years, budget=_BUDGET / 2)
        _follow(study, sums, "one_step, large", larger, years, budget=0)
        size += f" and {number(larger)} times that"
    else:
        _follow(study, sums, "one_step", scale, years, budget=_BUDGET)

    audited = (label.process for label in sums.by_label)
    occurring = [process for process in (*_NEXT_IN_ORDER, *audited) if sums.of(process)]
    processes = dict.fromkeys((*_PROCESSES, *occurring))
    if "quotas" in processes and not _occurred(sums.of("harvest")):
        del processes["harvest"]  # Its row would say that there was none.
    scope = f"{study.horizon(years)} at {size}"
    places = study.places_of_groups(study.resized(scale, years))
    return [_row(study, sums, places, process, scope, alpha) for process in processes]


def _scale_and_years(study: Study) -> tuple[float, int]:
    """Shrink a population that is too large to follow, and shorten a run that explodes."""
    scales = study.largest_scale(_BUDGET, 1).clip(max=1)  # for each horizon from 1 year
    founders = _founders(study)
    too_few = scales * founders < min(founders, _FEWEST_FOUNDERS)
    years = max(longest_horizon(too_few), 1)
    return float(scales[years - 1]), years


def _founders(study: Study) -> float:
    """Return the IPM's total at the first census that has any fish."""
    for total in study.ipm.own.counts[MEAN].sum(axis=(1, 2)):
        if total > 0:
            return total
    return 0.0


def _follow(
    study: Study, sums: Sums, purpose: str, scale: float, years: int, budget: float
) -> None:
    """Audit one replicate, and more while the budget of fish-seasons lasts."""
    budget = budget * study.effort
    cost = scale * study.work(years) + years * STEP_COST  # of a replicate
    # Replicates can cost less than the IPM suggests, so twice as many are made ready.
    replicates = min(int(2 * budget / cost) + 1, _MOST_REPLICATES)
    ensemble = study.ensemble(purpose, scale, years, replicates, max_fish=int(2 * MOST_AT_ONCE))
    ensemble.compile(study.display)
    chunk = ensemble.chunk(range(replicates))
    as_run = at_draw(ensemble.scenario, ensemble.parameters[0])
    stepper = Stepper(as_run, chunk, ensemble.draws, sums)

    def follow(_: None, report: Update) -> None:
        while not chunk.done and (stepper.work < budget or chunk.replicates_done == 0):
            stepper.advance()
            share_done = stepper.work / max(budget, cost)
            report(min(share_done, 1))

    # If the fish far outgrow the IPM, what was seen up to then is judged.
    with study.display.bar(purpose) as update, suppress(TooManyFish):
        run_all(follow, [None], threads=1, update=update)


def _occurred(sums: dict[Label, Sum]) -> bool:
    return any(total.expected or total.observed for total in sums.values())


def _row(
    study: Study, sums: Sums, places_of_groups: list[int], process: str, scope: str, alpha: float
) -> Row:
    """Judge a process by its worst sum. A failure names the worst that is of a single cell."""
    own = sums.of(process)
    if not _occurred(own):
        return not_applicable("one_step", f"the run had no {process} to follow.")
    score = max(total.score for total in own.values())
    limit = bennett_limit(alpha, len(sums.by_label))

    of_cells = [label for label in own if label.cell is not None]
    label = max(of_cells, key=lambda label: own[label].score)
    assert label.cell is not None
    worst = own[label]
    where = study.cell(label.cell.node, places_of_groups[label.cell.group])
    return judged(
        "one_step",
        score,
        limit,
        passing=f"{process.capitalize()}: as expected wherever there were fish, over {scope}. "
        f"{_could_have_seen(own, limit)}",
        failing=f"{process.capitalize()}: not as expected, most of all for {where}. "
        f"The {label.counted} came to {worst.observed:,.0f}, where the IPM's rates give "
        f"{worst.expected:,.1f} with a standard error of {worst.variance**0.5:,.1f}.",
    )


def _could_have_seen(sums: dict[Label, Sum], limit: float) -> str:
    """Of a process's kinds of sum, take that which sees most in its typical node and group."""
    by_kind = defaultdict(list)
    for label, total in sums.items():
        if label.cell is not None and total.expected > 0:
            by_kind[label.counted].append(total.smallest_seen(limit))
    if not by_kind:
        return ""
    typical = {counted: median(errors) for counted, errors in by_kind.items()}
    counted = min(typical, key=lambda kind: typical[kind])
    return (
        f"It could have seen an error of {percent(typical[counted])} in the {counted} of a typical "
        "node and group."
    )
