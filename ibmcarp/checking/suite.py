"""`check`: every cross-check of one scenario, in one table."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.checking import means, numerics
from ibmcarp.checking.against import Finding
from ibmcarp.checking.against import against as audit
from ibmcarp.checking.claim import Claim, read_claim
from ibmcarp.checking.convergence import convergence
from ibmcarp.checking.exact import exact
from ibmcarp.checking.findings import Row, as_table, not_applicable
from ibmcarp.checking.limit import Limit, affordable, reachable_limits
from ibmcarp.checking.one_step import one_step
from ibmcarp.checking.study import DRAWN, MEAN, Study
from ibmcarp.checking.verdict import untested_table, verdict
from ibmcarp.ensemble.progress import Display
from ibmcarp.errors import InputError, RunStopped, TooManyFish, warn_of
from ibmcarp.formats.choices import Choices
from ibmcarp.results import Destination, Result
from ibmcarp.scenario import Scenario, require_scenario
from ipmref.internal import require_expectation
from ipmref.resolved import resolve


@typed
def check(
    scenario: Scenario,
    *,
    seed: int | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    against: str | os.PathLike[str] | None = None,
    tolerance: float = defaults.TOLERANCE,
    effort: float = 1.0,
    progress: bool = False,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Result:
    """Test whether a scenario's IPM can be trusted. See `result.passed` and `result.checks`.

    A sound IPM fails by chance less than once in a hundred runs.

    Args:
        against: A table of year, node, group and count from another program, to test as well.
            It is taken to have the environment at its mean.
        tolerance: The numerical error allowed in any year, node and group, for `mesh`,
            `eviction` and `against`.
        effort: Multiplies the work done. Four times as much sees faults half as large.
        columns, where: For `against`: the heading for any role, such as {"count": "N"}, and the
            rows to take, such as {"model": "base"}.

    The other arguments are those of `simulate`.
    """
    scenario = require_scenario(scenario)
    require_expectation(resolve(scenario))
    warn_of(scenario.notes)
    seed = options.seed_or_drawn(seed)
    threads = options.threads_or_all(threads)
    tolerance = options.real("tolerance", tolerance, 1e-9, 1)
    effort = options.real("effort", effort, 1e-3, 1e4)
    if against is None and (columns or where):
        raise InputError(
            "columns and where are for the table of against. Give it, or leave them out."
        )
    choices = Choices.checked("command", columns=columns, where=where)
    claim = None if against is None else read_claim(against, scenario, choices)
    settings = {"threads": threads, "tolerance": tolerance, "effort": effort}
    settings |= {"against": claim and claim.name}  # type: ignore[dict-item]
    with Destination(out, force).publishing() as publish:
        try:
            study = Study(
                scenario,
                seed=seed,
                threads=threads,
                effort=effort,
                tolerance=tolerance,
                display=Display(progress),
            )
            rows, theirs = _rows(study, claim)
        except OverflowError as error:
            raise RunStopped(str(error)) from None
        summary = verdict(study, rows, theirs)
        if theirs:
            rows.append(theirs.row)
        tables = {"checks": as_table(rows), "check_untested": untested_table(study)} | study.tables
        readings = [claim.reading.account] if claim else []
        return publish(
            Result("check", scenario, seed, settings, tables, summary, readings=readings)
        )


def _rows(study: Study, claim: Claim | None) -> tuple[list[Row], Finding | None]:
    """Return the rows on our own IPM, and the finding on the claim."""
    limits = cache(lambda environment: reachable_limits(study, environment))
    reachable = bool(affordable(study)[1])

    def in_the_limit(name: str, compare: Callable[[], Row]) -> list[Row]:
        if not reachable:
            return [not_applicable(name, means.TOO_FEW)]
        return _unless_outgrown(name, lambda: [compare()])

    rows = one_step(study)
    rows += in_the_limit("mean", lambda: means.mean(study, limits(DRAWN)))
    ipm_is_sound = all(row.passed is not False for row in rows)
    rows += in_the_limit("lengths", lambda: means.lengths(study, limits(DRAWN)[-1]))
    rows += _unless_outgrown("convergence", lambda: [convergence(study)])
    rows += [numerics.mesh(study), numerics.eviction(study)]
    rows += _unless_outgrown("variance", lambda: exact(study))
    if not claim:
        return rows, None
    limit: Limit | None = None
    if reachable:
        with suppress(TooManyFish):
            limit = limits(MEAN if study.scenario.environment.varies else DRAWN)[-1]
    return rows, audit(study, limit, claim, ipm_is_sound=ipm_is_sound)


def _unless_outgrown(name: str, run: Callable[[], list[Row]]) -> list[Row]:
    try:
        return run()
    except TooManyFish:
        return [
            Row(name, False, None, None, "The individuals grew to many times the IPM's number.")
        ]
