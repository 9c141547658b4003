"""The audit of spawning: the engine's recruits, against the IPM's rates for the same parents.

Mother i spawns and finds a mate with probability b_i. Her brood then has the mean m_i, and a
variance of at most m_i + v m_i^2. A share phi of it is of the recruits' group. Over the mothers,

    expected = phi sum b m
    variance = phi sum b m + E[phi^2] (1 + v) sum b m^2 - phi^2 sum b^2 m^2

E[phi^2] is phi^2 unless each mother has a single mate, whose group then sets her share.
The modules `growth`, `mating` and `spawning` are the IPM's, as in `audit`.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.step import Step
from ibmcarp.checking.sums import Cell, Label, Sums
from ipmref.internal import growth, mating, spawning
from ipmref.resolved import Rates
from ipmref.scenario import MOTHERS, Array, NegativeBinomial, NormalBrood


class _Mothers(NamedTuple):
    """The fertile females of one cell."""

    cell: Cell
    life: Rates
    chance: Array  # of spawning, for each
    brood: Array  # the mean of each, if she spawns


class _Siring(NamedTuple):
    """What the males make of the eggs. The symbols are those of `ipmref.processes.mating`."""

    found: Array  # [node]: the chance that a spawner finds a mate
    sire_shares: Array  # pi[node, sire]
    crosses: Array  # [node, mother, sire, recruit]: the share of a cross's eggs
    recruits_per_egg: Array  # phi[node, mother, recruit]


def audit_recruits(step: Step, sums: Sums) -> None:
    for cell in step.after.all:
        born = step.after.recruits(cell)
        if born:
            sums.add(Label("recruits", "recruits", cell), observed=born)

    siring = _siring(step)
    for mothers in _mothers(step):
        _add_expected(sums, mothers, siring)


def _siring(step: Step) -> _Siring:
    rules = step.mating()
    # [node, group, batch], for a batch of one
    sires = np.zeros((len(step.scenario.nodes), len(step.epoch.groups), 1))
    for cell, (fish, _) in step.before.items():
        sires[cell] = mating.claim(step.life(cell), step.group(cell), fish).sum()
    return _Siring(
        found=rules.found(sires)[..., 0],
        sire_shares=rules.sire_shares(sires)[..., 0],
        crosses=rules.crosses,
        recruits_per_egg=rules.recruits_per_egg(sires)[..., 0],
    )


def _mothers(step: Step) -> list[_Mothers]:
    """Return each cell's mothers, with b(z) and the mean brood D E e(z) nu."""
    crowding = np.zeros(len(step.scenario.nodes))  # what each node's density effect D depends on
    uncrowded = []
    for cell, (fish, living) in step.before.items():
        life = step.life(cell)
        group = step.group(cell)
        if _is_crowded_by(life, "biomass"):
            crowding[cell.node] += growth.weight(life, group, fish).sum()
        if group not in MOTHERS:
            continue
        chance = spawning.chance(life, group, fish)
        brood = spawning.brood(life, group, fish)
        if _is_crowded_by(life, "age0"):
            crowding[cell.node] += chance @ brood
        if life.spawners_must_survive:
            chance = chance * living
        uncrowded.append(_Mothers(cell, life, chance, brood))

    crowded = []
    for mothers in uncrowded:
        density = mothers.life.density
        if density == "none":
            brood = mothers.brood * step.recruitment
        else:
            density_effect = density.at(crowding[mothers.cell.node])
            brood = mothers.brood * (density_effect * step.recruitment)
        crowded.append(mothers._replace(brood=brood))
    return crowded


def _is_crowded_by(life: Rates, measure: str) -> bool:
    return life.density != "none" and life.density.on == measure


def _add_expected(sums: Sums, mothers: _Mothers, siring: _Siring) -> None:
    """Add the expectation and variance of some mothers' recruits: of each group, and of all."""
    node, mother = mothers.cell
    chance = mothers.chance * siring.found[node]
    brood = mothers.brood
    extra_variance = _extra_variance(mothers.life)
    has_one_mate = mothers.life.mating in ("pair", "polygyny")

    mean = chance @ brood
    second_moment = (chance @ brood**2) * (1 + extra_variance)
    squared_means = chance**2 @ brood**2
    largest_brood = brood.max(initial=0, where=chance > 0)
    jump = 1 + largest_brood * (1 + 3 * extra_variance)

    # A mother's recruits of two groups are correlated, so their total has its own variance.
    per_egg = siring.recruits_per_egg[node, mother]
    groups_by_cell: dict[Cell | None, list[int] | slice] = {}
    for group in np.flatnonzero(per_egg).tolist():
        groups_by_cell[Cell(node, group)] = [group]
    groups_by_cell[None] = slice(None)

    for cell, groups in groups_by_cell.items():
        share = per_egg[groups].sum()  # phi
        mean_square = share**2  # E[phi^2]
        if has_one_mate:
            share_by_sire = siring.crosses[node, mother][:, groups].sum(axis=1)
            mean_square = max(siring.sire_shares[node] @ share_by_sire**2, mean_square)
        expected = share * mean
        beyond_poisson = max(mean_square * second_moment - share**2 * squared_means, 0)
        total = sums.by_label[Label("recruits", "recruits", cell)]
        total.add(expected=expected, variance=expected + beyond_poisson, jump=jump)


def _extra_variance(life: Rates) -> float:
    """Return v: a bound on a brood's variance beyond Poisson's, over its squared mean."""
    match life.brood:
        case NegativeBinomial(size=size):
            return 1 / size
        case NormalBrood(cv=cv):
            return min(cv**2, 1)
        case "uniform":
            return 1 / 3
        case _:
            return 0.0
