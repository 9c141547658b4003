"""Comparing what the engine did in one step with the IPM's rates for the same fish.

Each process has a function here, but for spawning, which is in `recruits`. The modules `survival`,
`growth` and so on are the IPM's. Their rates are called through them, which is where
validation/faults.py plants its faults.
"""

import numpy as np
from scipy.special import ndtr

from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.step import Step
from ibmcarp.checking.sums import Cell, Label, Sums
from ipmref.internal import birthday, growth, harvest, log_normal_mass, movement, spawning, survival
from ipmref.resolved import resolve
from ipmref.scenario import Array, Ceiling, LogisticMortality

# As shares of the greatest length, since lengths are single precision in the engine:
_LENGTH_ROUNDING = 1e-5
_LEAST_SPREAD = 1e-4  # of a new length, for its rank to mean anything

_FAR_TAIL = 4  # standard deviations, beyond which a normal's mass is found by its logarithm


def audit_moves(step: Step, sums: Sums) -> None:
    """A fish ends in its own node if it stays, or in a route's if it takes that and survives."""
    for cell in step.after.all:
        present = step.after.living(cell)
        if present:
            sums.add(Label("moves", "fish after moving", cell), observed=present)

    for cell, (fish, _) in step.before.items():
        routes = step.epoch.routes(*step.names(cell))
        departures = movement.departures(routes, step.year, fish)
        chance_by_node = {cell.node: movement.staying(departures, fish)}
        for departure in departures:
            node = step.epoch.node_index[departure.to]
            chance_by_node[node] = chance_by_node.get(node, 0) + departure.arrives
        for node, chance in chance_by_node.items():
            destination = Cell(node, cell.group)
            sums.add_trials(Label("moves", "fish after moving", destination), chance)


def audit_survival(step: Step, sums: Sums) -> None:
    """Each fish lives with probability s(z), lowered by extra mortality and catastrophes."""
    for cell, (fish, _) in step.before.items():
        life = step.life(cell)
        extra = step.epoch.mortalities(*step.names(cell))
        natural = survival.chance(life, step.group(cell), fish)
        chance = survival.after_mortality(natural, life, extra, step.year, fish)
        survivors = step.after.living(cell)
        sums.add_trials(Label("survival", "survivors", cell), chance, observed=survivors)


def audit_harvest(step: Step, sums: Sums) -> None:
    """Each living fish is taken with probability 1 - H(z)."""
    for cell, (fish, living) in step.before.items():
        harvests = step.epoch.harvests(*step.names(cell))
        escapes = harvest.escapement(harvests, step.year, fish.where(living))
        _add_losses(step, sums, "harvest", cell, 1 - escapes)


def audit_spawning_deaths(step: Step, sums: Sums) -> None:
    """Each living fish dies if it spawns, and then fails to survive `after_spawning`."""
    for cell, (fish, living) in step.before.items():
        chance = spawning.spent(step.life(cell), step.group(cell), fish.where(living))
        _add_losses(step, sums, "deaths from spawning", cell, chance)


def audit_capacity(step: Step, sums: Sums) -> None:
    """Each of a node's N living fish has the same chance of being lost, which depends on N.

    A ceiling draws without replacement, so the binomial variance is an upper bound.
    """
    in_node = np.zeros(len(step.scenario.nodes))
    for cell, (_, living) in step.before.items():
        in_node[cell.node] += living.sum()

    for cell, (_, living) in step.before.items():
        capacity = step.life(cell).capacity
        if isinstance(capacity, Ceiling | LogisticMortality):
            chance = 1 - capacity.survival(in_node[cell.node])
            _add_losses(step, sums, "capacity", cell, np.full(living.sum(), chance))


def _add_losses(step: Step, sums: Sums, process: str, cell: Cell, chance: Array) -> None:
    """Add the fish that a step removed from a cell, given each living fish's chance of that."""
    lost = step.before[cell].living.sum() - step.after.living(cell)
    if lost or chance.any():
        sums.add_trials(Label(process, "fish taken", cell), chance, observed=lost)


def audit_maturation(step: Step, sums: Sums) -> None:
    """Each immature fish matures with probability m(z), at the age that it has just reached."""
    oldest = resolve(step.scenario).plus_age or 0
    for cell, (fish, _) in step.before.items():
        life = step.life(cell)
        if not life.matures:
            continue
        age = fish.age
        if step.year >= 0:  # The initial fish mature at the age that they are given.
            age = age + 1
        immature = fish._replace(age=np.minimum(age, oldest)).where(~fish.mature)
        chance = birthday.maturing(life, step.group(cell), immature)
        matured = step.after.snapshot(cell).fish.mature.sum() - fish.mature.sum()
        sums.add_trials(Label("maturation", "fish that matured", cell), chance, observed=matured)


def audit_growth(step: Step, sums: Sums) -> None:
    """Each new length is normal about the IPM's mean, and held within the range of lengths."""
    for cell, (fish, living) in step.before.items():
        life = step.life(cell)
        growing = slice(len(living) - step.after.newcomers(cell))
        mean = growth.grown(life, fish.where(growing))
        sd = growth.growth_sd(life)

        after = step.after.snapshot(cell)
        grown = after.fish.z[growing]
        kept = after.living[growing]
        if sd == 0:
            _add_exact_growth(step, sums, cell, grown[kept], mean[kept])
        else:
            _add_random_growth(step, sums, cell, grown, kept, mean, sd)


def _add_exact_growth(step: Step, sums: Sums, cell: Cell, grown: Array, mean: Array) -> None:
    """With no spread, every fish must have the mean length, or the nearer end of the range."""
    length = step.scenario.length
    error = np.abs(grown - mean.clip(length.min, length.max))
    is_right = error <= _LENGTH_ROUNDING * length.max
    label = Label("growth", "fish of the right length", cell)
    sums.add(label, observed=is_right.sum(), expected=len(is_right))


def _add_random_growth(
    step: Step, sums: Sums, cell: Cell, grown: Array, kept: Mask, mean: Array, sd: float
) -> None:
    """Test the evictions, and the rank u of each new length in its law.

    With the ends of the range in standard deviations from the mean, a fish that can be lost is
    evicted with probability Phi(low) + Phi(-high). If all is well, u is uniform, so that

        u           has the mean 1/2 and the variance 1/12,
        |u - 1/2|   has the mean 1/4 and the variance 1/48.
    """
    length = step.scenario.length
    low = (length.min - mean) / sd
    drawn = (grown - mean) / sd
    high = (length.max - mean) / sd
    if length.eviction == "lose":
        chance = ndtr(low) + ndtr(-high)
        sums.add_trials(Label("growth", "fish evicted", cell), chance, observed=(~kept).sum())

    # Single precision must be able to resolve the spread of the new length. A mean that is k
    # standard deviations out of range leaves a spread of about sd / k.
    out_of_range = np.maximum(low, -high)
    spread = sd / out_of_range.clip(1)
    tested = kept & (spread > _LEAST_SPREAD * length.max)
    rank = _rank(low[tested], drawn[tested], high[tested])
    n = len(rank)

    label = Label("growth", "summed rank of the new lengths", cell)
    sums.add(label, observed=rank.sum(), expected=n / 2, variance=n / 12)
    label = Label("growth", "spread of those ranks", cell)
    sums.add(label, observed=np.abs(rank - 0.5).sum(), expected=n / 4, variance=n / 48)


def _rank(low: Array, drawn: Array, high: Array) -> Array:
    """Return the distribution function of a truncated standard normal at each draw.

    It is u = (Phi(drawn) - Phi(low)) / (Phi(high) - Phi(low)).
    """
    is_far = (low > _FAR_TAIL) | (high < -_FAR_TAIL)
    below_range = ndtr(low)
    below_draw = ndtr(drawn) - below_range
    in_range = ndtr(high) - below_range
    rank = below_draw / np.where(is_far, 1, in_range)
    if is_far.any():
        log_below_draw = log_normal_mass(low[is_far], drawn[is_far])
        log_in_range = log_normal_mass(low[is_far], high[is_far])
        rank[is_far] = np.exp(log_below_draw - log_in_range)
    return rank
