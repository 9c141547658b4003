"""Comparing what the engine did in one step with the IPM's rates for the same fish.

Each process has a function here, but for those in `recruits` and `new_lengths`. The modules `survival`,
`harvest` and so on are the IPM's. Their rates are called through them, which is where
validation/faults.py plants its faults.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ibmcarp.checking.step import Step
from ibmcarp.checking.sums import Cell, Label, Sums
from ipmref.internal import (
    Grid,
    States,
    birthday,
    expected_count,
    harvest,
    movement,
    offspring,
    quota,
    spawning,
    stable_fish,
    survey,
    survival,
)
from ipmref.resolved import Cell as NamedCell
from ipmref.resolved import chance_when_stocked, resolve
from ipmref.scenario import Array, Ceiling, LogisticMortality, Stocking, stable_starts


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


def audit_quota(step: Step, sums: Sums) -> None:
    """Each living fish is taken with probability 1 - exp(-f s), at the f that the IPM's rule gives them."""
    position = step.epoch.quotas(step.season)[step.repeat]
    if not step.epoch.tables.harvest[position].acts_in(step.year) or not step.before:
        return
    exposures = {}
    for cell, (fish, living) in step.before.items():
        named = NamedCell(*step.names(cell))
        exposures[cell] = quota.exposure(step.epoch, position, named, fish.where(living))
    selectivity, worth = np.hstack(list(exposures.values()))
    terms = quota.terms(step.epoch, position, step.season, States(np.zeros(1)))
    f = quota.effort(worth, selectivity, *terms)
    for cell, exposure in exposures.items():
        _add_losses(step, sums, "quotas", cell, -np.expm1(-f * exposure.selectivity))


def audit_survey(step: Step, sums: Sums) -> None:
    """Each fish is detected with its own probability."""
    name = step.epoch.tables.survey[step.survey].name
    for cell, (fish, _) in step.before.items():
        chance = np.zeros(1)
        for entry in step.epoch.surveys(*step.names(cell)):
            if entry.name == name and entry.acts_in(step.year):
                chance = survey.chance(entry, fish)
        detected = step.after.detected(cell)
        if detected or chance.any():
            sums.add_trials(Label("surveys", "fish detected", cell), chance, observed=detected)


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


def audit_stocked_maturity(step: Step, sums: Sums) -> None:
    """Each fish that has just been put in is mature with its stocking's chance.

    A fish's stocking is told by its age. So those of one age with several chances are passed over.
    """
    if step.year < 0 and stable_starts(step.scenario):
        return
    if step.year >= 0 and step.follows_birthday:  # the initial fish's step, which now has none
        return
    oldest = resolve(step.scenario).plus_age or 0
    chances = defaultdict(set)
    for stocking in _stockings(step):
        assert isinstance(stocking.age, int)
        alike = (_cell_of(step, stocking), min(stocking.age, oldest))
        chances[alike].add(chance_when_stocked(step.epoch, stocking))
    for (cell, age), (chance, *others) in chances.items():
        put_in = step.after.newcomers(cell)
        if chance is None or others or not put_in:
            continue
        newcomers = step.after.snapshot(cell).fish.where(slice(-put_in, None))
        stocked = newcomers.where(np.minimum(newcomers.age, oldest) == age)
        label = Label("maturation", "stocked fish that were mature", cell)
        sums.add_trials(label, stocked.chance(chance), observed=stocked.mature.sum())


def audit_settling(step: Step, sums: Sums) -> None:
    """Each recruit that is born in a node settles in another with its share, or else stays."""
    for cell in step.after.all:
        if settled := step.after.recruits(cell):
            sums.add(Label("settling", "recruits that settled", cell), observed=settled)

    for cell, born in step.recruits_before.items():
        node, _, season = step.names(cell)
        shares: dict[int, float] = defaultdict(float)
        for to, share in offspring.destinations(step.epoch, node, season, step.year):
            shares[to] += share
        for to, share in shares.items():
            label = Label("settling", "recruits that settled", Cell(to, cell.group))
            sums.add(label, expected=born * share, variance=born * share * max(1 - share, 0))


def audit_releases(step: Step, sums: Sums) -> None:
    """A count that is a formula, with the fraction f, has the variance f (1 - f). Others have none.

    That of a stocking at random is below its mean, which stands for it.
    """
    for cell in step.after.all:
        if released := step.after.recruits(cell):
            sums.add(Label("releases", "fish released", cell), observed=released)

    if step.year < 0 and stable_starts(step.scenario):
        resolved = resolve(step.scenario)
        by_cell = stable_fish(resolved, Grid(resolved)).sum(axis=(2, 3))
        for (n, g), count in np.ndenumerate(by_cell.round(9)):
            variance = count % 1 * (1 - count % 1)
            label = Label("releases", "fish released", Cell(n, g))
            sums.add(label, expected=count, variance=variance)
    for stocking in _stockings(step):
        cell = _cell_of(step, stocking)
        count = expected_count(stocking)
        variance = count % 1 * (1 - count % 1)
        if stocking.at_random:
            variance = count
        sums.add(Label("releases", "fish released", cell), expected=count, variance=variance)


def _stockings(step: Step) -> Sequence[Stocking]:
    if step.year < 0:
        return step.epoch.initial()
    return [one for one in step.epoch.releases(step.season) if one.acts_in(step.year)]


def _cell_of(step: Step, stocking: Stocking) -> Cell:
    return Cell(step.epoch.node_of(stocking), step.epoch.groups.index(stocking.group))
