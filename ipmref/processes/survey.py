"""Surveys. At the end of its season, each detects a fish with its `probability` p, and so expects

    integral p(z) n(z) dz

in each node. One that lists its nodes gives every formula their sum.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ipmref.processes.grid import total
from ipmref.processes.process import Population, Process, Setting
from ipmref.processes.states import States
from ipmref.resolved import Epoch, is_switched_off
from ipmref.scenario import controls
from ipmref.scenario.base import Array

Seen = Mapping[str, Array]  # each survey's count, as each node's formulas see it


def chance(survey: controls.Survey, fish: States) -> Array:
    return fish.chance(survey.probability)


def latest(seen: Seen, counted: Seen) -> Seen:
    """Return the latest counts, after a season whose own are NaN where a survey was not made."""
    if not counted:
        return seen
    updated = dict(seen)
    for name, counts in counted.items():
        updated[name] = np.where(np.isnan(counts), seen.get(name, 0.0), counts)
    return updated


def where_made(epoch: Epoch, position: int, year: int, season: str) -> NDArray[np.bool_]:
    """Say in which nodes a survey is made."""
    made_in = []
    if epoch.tables.survey[position].acts_in(year):
        by_node = epoch.by_node("survey", position, season)
        made_in = [node for node, own in by_node.items() if not is_switched_off(own)]
    return np.isin(epoch.tables.nodes, made_in)


def as_seen(survey: controls.Survey, counts: Array, is_made: NDArray[np.bool_]) -> Array:
    """Return what each node's formulas learn from the counts in each."""
    if survey.node is not None:
        return np.full_like(counts, counts.sum())
    return np.where(is_made, counts, np.nan)


class _Survey(NamedTuple):
    written: controls.Survey
    chance: Array  # [node, group, 1, state]
    is_made: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Surveys(Process):
    """Only those that a formula reads are made. The fish are then a batch of one."""

    entries: list[_Survey]

    timed_tables = ("survey",)

    @classmethod
    def build(cls, setting: Setting) -> Self | None:
        epoch = setting.epoch
        entries = []
        for position, survey in enumerate(epoch.tables.survey):
            is_read = any(survey.name in one.reads.surveys for one in epoch.whole.epochs)
            is_made = where_made(epoch, position, setting.year, setting.season.name)
            if is_read and is_made.any():
                entries.append(_Survey(survey, _on_mesh(setting, survey.name), is_made))
        return cls(entries) if entries else None

    def apply(self, population: Population) -> None:
        for survey, chances, is_made in self.entries:
            counts = total(population.fish, chances).sum(axis=(1, 2))
            population.counted[survey.name] = as_seen(survey, counts, is_made)


def _on_mesh(setting: Setting, name: str) -> Array:
    states = setting.grid.states

    def of_cell(node: str, group: str) -> Array:
        for survey in setting.epoch.surveys(node, group, setting.season.name):
            if survey.name == name:
                return chance(survey, states)
        return np.zeros_like(states.z)

    return setting.grid.by_cell(of_cell)
