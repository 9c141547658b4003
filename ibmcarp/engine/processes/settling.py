"""Settling. Each recruit goes to another node with the `share` of each [[settle]], or else stays.

It happens once the recruits are counted, and before they join a shoal.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.curves import Curve, number_of
from ibmcarp.engine.core.draws import binomial
from ibmcarp.engine.core.fish import Population, Shoal
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.slots import ArraySlot, per_fish, per_shoal
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import Key, branch, stream_number, stream_of, uniform
from ibmcarp.engine.processes import parents
from ibmcarp.engine.processes.parents import FATHER, MOTHER
from ibmcarp.engine.processes.spawning import RECRUITS, SPERM_KINDS, group_of_recruits
from ipmref.resolved import settling_total

SETTLING = stream_number(16)

_ROUNDING = 1e-12  # of a sum of shares


class Destination(Record):
    node: int
    share: Curve
    years: Years


class Settling(Record):
    """Where the recruits that are born in one node go."""

    destinations: Sequence[Destination]
    summed_shares: Curve  # It is evaluated for its demand alone.


class Listing(Record):
    next_place: int  # of a shoal's recruits, in the lists of their parents


# The recruits that leave, as [shoal of their mothers, sperm, destination].
SETTLERS = ArraySlot("settlers", np.int64, 3)
_LISTING = per_shoal("listing", Listing)
_NEW_MOTHER = per_fish("new_mother", np.int32)
_NEW_FATHER = per_fish("new_father", np.int32)


def settle(population: Population, settlings: Sequence[Settling]) -> None:
    for mothers in population.shoals:
        for sperm in range(SPERM_KINDS):
            if RECRUITS.of(population)[mothers.index, sperm]:
                _send_off(population, mothers, sperm, settlings[mothers.node])


@kernel
def _send_off(population: Population, mothers: Shoal, sperm: int, settling: Settling) -> None:
    """A multinomial draw, as one binomial after another."""
    stream = branch(branch(stream_of(population, SETTLING, mothers.index), 0), sperm)
    group = group_of_recruits(mothers, sperm)
    undecided = RECRUITS.of(population)[mothers.index, sperm]
    unshared = 1.0
    number_of(settling.summed_shares, mothers.node)
    for k, destination in enumerate(settling.destinations):
        leaving = 0
        if destination.years.under_way and undecided:
            share = number_of(destination.share, mothers.node)
            chance = 1.0 if share > unshared - _ROUNDING else share / unshared
            leaving = binomial(branch(stream, k), undecided, chance)
            undecided -= leaving
            unshared -= share
        SETTLERS.of(population)[mothers.index, sperm, k] = leaving
        population.nodes[mothers.node].shoals[group].incoming -= leaving
        population.nodes[destination.node].shoals[group].incoming += leaving


def relist_parents(population: Population, settlings: Sequence[Settling]) -> None:
    """Pick which of the recruits the settlers are, and list the parents as the recruits will lie."""
    if not population.knows_parents:
        return
    recruits = 0
    for shoal in population.shoals:
        _LISTING.at(shoal).next_place = recruits
        recruits += shoal.incoming

    first = 0
    for mothers in population.shoals:
        for sperm in range(SPERM_KINDS):
            stop = first + RECRUITS.of(population)[mothers.index, sperm]
            if stop == first:
                continue
            group = group_of_recruits(mothers, sperm)
            stream = branch(branch(stream_of(population, SETTLING, mothers.index), 1), sperm)
            for k, destination in enumerate(settlings[mothers.node].destinations):
                count = SETTLERS.of(population)[mothers.index, sperm, k]
                _pick(population.nodes[destination.node].shoals[group], count, first, stop, stream)
                first += count
            _pick(population.nodes[mothers.node].shoals[group], stop - first, first, stop, stream)
            first = stop

    for place in range(recruits):
        MOTHER.of(population)[place] = _NEW_MOTHER.of(population)[place]
        FATHER.of(population)[place] = _NEW_FATHER.of(population)[place]


@kernel
def _pick(shoal: Shoal, count: int, first: int, stop: int, stream: Key) -> None:
    """Give a shoal some of the recruits from `first` to `stop`. Those left come to lie at the end."""
    mother = MOTHER.of(shoal)
    father = FATHER.of(shoal)
    listing = _LISTING.at(shoal)
    for place in range(first, first + count):
        picked = place + int(uniform(stream, place) * (stop - place))
        _NEW_MOTHER.of(shoal)[listing.next_place] = mother[picked]
        _NEW_FATHER.of(shoal)[listing.next_place] = father[picked]
        listing.next_place += 1
        mother[picked] = mother[place]
        father[picked] = father[place]


def plan(setting: Setting) -> list[Step]:
    if not (setting.runs("spawn") and setting.has_any(setting.tables.settle)):
        return []
    settlings = setting.by_node(_settling)
    most = max(len(settling.destinations) for settling in settlings)
    shape = (setting.shoal_count, SPERM_KINDS, most)
    steps = [Step(settle, settlings, sized={SETTLERS: shape})]
    if parents.are_wanted(setting):
        steps.append(Step(relist_parents, settlings, uses=[_NEW_MOTHER, _NEW_FATHER]))
    return steps


def _settling(setting: Setting, node: str) -> Settling:
    epoch = setting.epoch
    destinations = []
    for entry in epoch.settlings(node, setting.season.name):
        destination = Destination(
            node=epoch.node_index[entry.to],
            share=setting.curve(entry.share),
            years=setting.years(entry, node),
        )
        destinations.append(destination)
    total = settling_total(epoch, node, setting.season.name)
    return Settling(destinations=destinations, summed_shares=setting.curve(total))
