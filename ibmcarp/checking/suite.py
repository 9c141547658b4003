"""`check`: every cross-check of one scenario, in one table."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.checking.against import against as judge_claim
from ibmcarp.checking.claim import Claim, read_claim
from ibmcarp.checking.convergence import convergence
from ibmcarp.checking.diagnosis import targets
from ibmcarp.checking.diagnosis.naming import diagnosis
from ibmcarp.checking.drawn import drawn
from ibmcarp.checking.eviction import eviction
from ibmcarp.checking.exact import exact
from ibmcarp.checking.extrapolation import TOO_FEW, Extrapolation, affordable, extrapolations
from ibmcarp.checking.findings import Row, as_table, not_applicable
from ibmcarp.checking.kernel_audit.audit import audit_kernel
from ibmcarp.checking.kernel_audit.theirs import TheirKernel, read_kernel
from ibmcarp.checking.lengths import lengths
from ibmcarp.checking.means import mean
from ibmcarp.checking.memory import require_memory
from ibmcarp.checking.mesh import mesh
from ibmcarp.checking.one_step import one_step
from ibmcarp.checking.projections import DRAWN, MEAN
from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.study import Study
from ibmcarp.checking.verdict import (
    Outcome,
    Theirs,
    coverage_table,
    on_their_counts,
    untested_table,
    verdict,
)
from ibmcarp.checking.windows.judging import windows
from ibmcarp.ensemble.progress import Display
from ibmcarp.errors import InputError, RunStopped, TooManyFish, warn_of
from ibmcarp.formats.choices import Choices
from ibmcarp.results import Destination, Result, new_result
from ibmcarp.scenario import Scenario, require_scenario
from ipmref.internal import as_written, require_expectation
from ipmref.resolved import resolve


@typed
def check(
    scenario: Scenario,
    *,
    seed: int | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    against: str | os.PathLike[str] | pd.DataFrame | None = None,
    tolerance: float = defaults.TOLERANCE,
    effort: float = 1.0,
    progress: bool = False,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    kernel: Any = None,
) -> Result:
    """Test whether a scenario's IPM can be trusted. See `result.passed` and `result.checks`.

    A sound IPM fails by chance less than once in a hundred runs.

    Args:
        against: A table of year, node, group and count from another program, to test as well.
            It can count by length too, and is taken to have the environment at its mean.
        kernel: The females' yearly kernel from another program, to test as well: a square array,
            DataFrame or file on the scenario's mesh, with a row for each next length. A list of
            them is summed.
        tolerance: The numerical error allowed in any year, node and group, for `mesh`,
            `eviction`, `against` and `kernel`.
        effort: Multiplies the work done. Four times as much sees faults half as large.
        columns, where: For `against`: the heading for any role, such as {"count": "N"}, and the
            rows to take, such as {"model": "base"}.

    The other arguments are those of `simulate`.
    """
    scenario = require_scenario(scenario)
    resolved = resolve(scenario)
    require_expectation(resolved)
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
    settings: dict[str, object] = {
        "threads": threads,
        "tolerance": tolerance,
        "effort": effort,
        "against": None,
    }
    claim = None
    readings = []
    if against is not None:
        claim = read_claim(against, scenario, choices)
        settings["against"] = claim.name
        readings.append(claim.reading.account)
        warn_of(claim.reading.cautions)
    matrix = None
    if kernel is not None:
        matrix = read_kernel(kernel, scenario)
        settings["kernel"] = matrix.names
        readings += matrix.accounts
    require_memory(scenario, threads, has_kernel=matrix is not None)

    with Destination(out, force).publishing() as publish:
        try:
            study = Study(
                as_written(scenario),
                seed=seed,
                threads=threads,
                effort=effort,
                tolerance=tolerance,
                display=Display(progress),
            )
            outcome = _run_checks(study, claim, matrix)
            if scenario.uncertain:
                outcome.rows.append(drawn(study, scenario))
        except OverflowError as error:
            raise RunStopped(str(error)) from None
        summary = verdict(study, outcome)
        tables = {
            "checks": as_table(outcome.all_rows),
            "check_coverage": coverage_table(study, outcome.covered),
            "check_untested": untested_table(study, outcome.covered),
            **study.tables,
        }
        result = new_result("check", scenario, seed, settings, tables, summary, readings=readings)
        return publish(result)


def _run_checks(study: Study, claim: Claim | None, matrix: TheirKernel | None) -> Outcome:
    """Run every check of our own IPM, in the table's order, and then judge the other program."""
    rows = one_step(study)

    large = _check_large_population(study)
    rows.append(large.mean)
    restarted = windows(study)
    rows.append(restarted.row)
    ipm_is_sound = not any(row.failed for row in rows)
    rows.append(large.lengths)

    try:
        rows.append(convergence(study))
    except TooManyFish:
        rows.append(_outgrown("convergence"))
    rows.append(mesh(study))
    rows.append(eviction(study))
    try:
        rows.extend(exact(study))
    except TooManyFish:
        rows.append(_outgrown("variance"))

    theirs = []
    if claim is not None:
        theirs.append(_judge_counts(study, claim, large, ipm_is_sound=ipm_is_sound))
    if matrix is not None:
        theirs.append(audit_kernel(study, matrix))
    return Outcome(rows, large.covered | restarted.covered, theirs)


def _judge_counts(
    study: Study, claim: Claim, large: "_LargePopulation", *, ipm_is_sound: bool
) -> Theirs:
    # The other program is taken to have the environment at its mean.
    extrapolation = large.extrapolation
    if study.scenario.environment.varies and claim.classes is None:
        extrapolation = _extrapolate_in_mean_environment(study)
    found = judge_claim(study, extrapolation, claim, ipm_is_sound=ipm_is_sound)
    rows = [found.row]
    if found.row.failed:
        rows.append(diagnosis(targets.Counts(study, claim)).row)
    return Theirs(rows, on_their_counts(found))


class _LargePopulation(NamedTuple):
    """The two checks that share their replicates."""

    mean: Row
    lengths: Row
    covered: Mask
    extrapolation: Extrapolation | None = None


def _check_large_population(study: Study) -> _LargePopulation:
    if affordable(study).years == 0:
        return _LargePopulation(
            mean=not_applicable("mean", TOO_FEW),
            lengths=not_applicable("lengths", TOO_FEW),
            covered=study.no_counts(),
        )
    try:
        tries = extrapolations(study, DRAWN)
    except TooManyFish:
        return _LargePopulation(
            mean=_outgrown("mean"),
            lengths=_outgrown("lengths"),
            covered=study.no_counts(),
        )
    best = tries[-1]
    mean_row, covered = mean(study, tries)
    lengths_row = lengths(study, best)
    return _LargePopulation(mean_row, lengths_row, covered, best)


def _extrapolate_in_mean_environment(study: Study) -> Extrapolation | None:
    if affordable(study).years == 0:
        return None
    try:
        return extrapolations(study, MEAN)[-1]
    except TooManyFish:
        return None


def _outgrown(name: str) -> Row:
    return Row(name, False, None, None, "The individuals grew to many times the IPM's number.")
