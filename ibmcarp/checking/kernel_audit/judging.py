"""The row `kernel`, and the table `check_kernel`."""

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import ALPHA, Row
from ibmcarp.checking.gaps import LEAST_JUDGED
from ibmcarp.checking.kernel_audit.fates import Fates, fates
from ibmcarp.checking.kernel_audit.gaps import Comparison, Gaps
from ibmcarp.checking.kernel_audit.ours import (
    DENSITIES,
    Converged,
    Density,
    converged,
    fine_system,
    yearly_at,
)
from ibmcarp.checking.kernel_audit.theirs import TheirKernel
from ibmcarp.checking.kernel_audit.wording import Words
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import TINY, Mask, smallest_seen, t_limit
from ibmcarp.checking.study import Study
from ibmcarp.checking.windows.window import REPLICATES
from ibmcarp.ensemble.binning import state_columns
from ibmcarp.words import percent
from ipmref.internal import Grid, System, censuses, dominant
from ipmref.scenario import Array

_REACHED = 1e-4  # of the females or of their reproductive value, in the columns that are not judged
_SAME_RATE = 1e-5


def kernel(study: Study, theirs: TheirKernel, density: Density, possible: list[Density]) -> Row:
    """Judge it at one of the possible densities. The statistic is the largest of these, each over its limit:

    the gaps of a column that fish reach, and the gap in lambda, over the tolerance;
    the individuals' t beyond the tolerance, in such a column's mass or mean length.
    """
    system = System(study.scenario)
    fine = fine_system(study)
    ours = converged(study, fine, density)
    stable, value = _structure(ours.matrix)
    is_reached = _reached(study, system, stable, value)
    seasons = len(study.scenario.season)
    comparison = Comparison(
        theirs.matrix, ours.matrix, system.grid, seasons, has_no_spread=study.grows_without_spread
    )
    gaps = comparison.gaps(value)
    real = fates(study, fine, density)
    lengths = np.tile(system.grid.mesh.lengths, len(stable) // system.grid.points)
    scores, limit = _scores(study, theirs.matrix, lengths, system.grid, real, is_reached)

    their_rate = _growth_rate(theirs.matrix)
    rate_gap = np.nan_to_num(their_rate / max(ours.growth_rate, TINY) - 1)
    widest = gaps.widest[is_reached].max(initial=0)
    statistic = max(widest / study.tolerance, abs(rate_gap) / study.tolerance, scores.max() / limit)
    study.tables["check_kernel"] = _table(system, theirs, ours, real, gaps, is_reached, lengths)

    rates = _growth_rates(their_rate, ours.growth_rate)
    words = Words(study, system.grid, comparison, gaps)
    if statistic <= 1:
        seen = smallest_seen(limit, real.standard_error, real.allowance) / real.mass.clip(
            LEAST_JUDGED
        )
        message = words.agreement(theirs.name, is_reached, np.nanmedian(seen[is_reached]))
    else:
        message = words.parting(theirs.name, is_reached, scores > limit)
    at_density = _on_density(system, density, possible)
    message = " ".join(filter(None, [message, rates, at_density, words.elsewhere(is_reached)]))
    return Row("kernel", bool(statistic <= 1), statistic, 1.0, message)


def _growth_rates(theirs: float, ours: float) -> str:
    if np.isnan(ours) or ours == 0:
        return f"Its lambda is {theirs:.6g}, and the scenario has no stable structure."
    text = f"Its lambda is {theirs:.6g}, and the converged one {ours:.6g}"
    gap = theirs / ours - 1
    if abs(gap) > _SAME_RATE:
        text += f": {percent(abs(gap))} too {'high' if gap > 0 else 'low'}"
    return f"{text}."


def densities(study: Study, theirs: TheirKernel) -> list[Density]:
    """Return the fish that a script's kernel can be taken at, the nearer first. They are one if it is the same."""
    system = System(study.scenario)
    masses = {}
    for density in DENSITIES:
        yearly = yearly_at(system, density)
        masses[density] = yearly.k_transposed(np.ones(yearly.shape)).ravel() + LEAST_JUDGED
    if np.allclose(masses["rare"], masses["initial"], rtol=study.tolerance / 100, atol=0):
        return ["rare"]
    their_mass = theirs.matrix.sum(axis=0) + LEAST_JUDGED
    return sorted(masses, key=lambda density: np.abs(np.log(their_mass / masses[density])).sum())


def _on_density(system: System, taken: Density, possible: list[Density]) -> str:
    others = [density for density in possible if density != taken]
    if not others:
        return ""
    other_rate = _growth_rate(yearly_at(system, others[0]).matrix())
    return (
        f"Ours was taken {DENSITIES[taken]}. Taken {DENSITIES[others[0]]}, it would have a lambda "
        f"of {other_rate:.4g}."
    )


def _growth_rate(matrix: Array) -> float:
    try:
        return dominant(lambda vector: matrix @ vector, np.ones(len(matrix)))[0]
    except ValueError:
        return float(np.abs(np.linalg.eigvals(matrix)).max())


def _structure(matrix: Array) -> tuple[Array, Array]:
    """Return the stable structure and reproductive value, or even ones if there are none."""
    even = np.ones(len(matrix))
    try:
        _, stable = dominant(lambda vector: matrix @ vector, even)
        _, value = dominant(lambda vector: vector @ matrix, even)
    except ValueError:
        return even / len(even), even
    if value @ stable <= TINY:
        return stable, even
    return stable, value / (value @ stable)


def _reached(study: Study, system: System, stable: Array, value: Array) -> Mask:
    """Leave out the emptiest columns, which together never have 0.01% of the females or their value."""
    female = system.groups.index("female")
    populations = [stable]
    for fish in censuses(system, study.environments[MEAN, None]):
        populations.append(fish[:, female].ravel())
    share = np.zeros(len(stable))
    for females in populations:
        for weighted in (females, females * value):
            share = np.maximum(share, weighted / max(weighted.sum(), TINY))
    order = share.argsort()
    is_reached = np.ones(len(share), np.bool_)
    is_reached[order[share[order].cumsum() < _REACHED]] = False
    return is_reached


def _scores(
    study: Study, theirs: Array, lengths: Array, grid: Grid, real: Fates, is_reached: Mask
) -> tuple[Array, float]:
    """Return each column's t against the individuals, and its limit.

    A mean length is allowed half a cell for each season, and the tolerance as a share of the range.
    """
    mass = theirs.sum(axis=0)
    allowed = study.tolerance * real.mass.clip(LEAST_JUDGED) + real.allowance
    by_mass = (np.abs(mass - real.mass) - allowed) / real.standard_error.clip(TINY)

    span = lengths.max() - lengths.min()
    allowed = len(study.scenario.season) * grid.mesh.width / 2
    allowed += span * (study.tolerance + real.allowance / real.mass.clip(TINY))
    gap = np.abs(lengths @ theirs / mass.clip(TINY) - real.mean_length)
    by_length = np.where(mass > TINY, (gap - allowed) / real.length_error.clip(TINY), 0)
    scores = np.nan_to_num(np.fmax(by_mass, by_length)).clip(0) * is_reached
    return scores, t_limit(ALPHA, 2 * int(is_reached.sum()), REPLICATES)


def _table(
    system: System,
    theirs: TheirKernel,
    ours: Converged,
    real: Fates,
    gaps: Gaps,
    is_reached: Mask,
    lengths: Array,
) -> pd.DataFrame:
    mass = theirs.matrix.sum(axis=0)
    columns = state_columns(system.grid)
    columns["reached"] = is_reached
    columns["mass"] = mass
    columns["converged_mass"] = ours.matrix.sum(axis=0)
    columns["individuals_mass"] = real.mass
    columns["standard_error"] = real.standard_error
    columns["next_length"] = np.where(
        mass > TINY, lengths @ theirs.matrix / mass.clip(TINY), np.nan
    )
    has_mass = columns["converged_mass"] > TINY
    columns["converged_next_length"] = np.where(has_mass, ours.mean_length, np.nan)
    columns["individuals_next_length"] = real.mean_length
    columns["mass_gap"] = gaps.mass
    columns["value_gap"] = gaps.value
    columns["shape_gap"] = gaps.shape
    return pd.DataFrame(columns)
