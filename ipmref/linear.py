"""A season as a linear map, once crowding and the sires' shares are fixed, and its transpose."""

from collections.abc import Sequence

import numpy as np

from ipmref.no_expectation import NoExpectation
from ipmref.processes.capacity import Capacity
from ipmref.processes.capture import Capture
from ipmref.processes.crowding import Crowding
from ipmref.processes.mating import Sires
from ipmref.processes.process import Process, Transition
from ipmref.processes.release import Release
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.processes.survey import Surveys
from ipmref.processes.survival import Survival
from ipmref.processes.watch import Watch
from ipmref.scenario.base import Array
from ipmref.year import Season

_FOLLOWED = (Transition, Spawning, Recruitment, Release)
_LEFT_OUT = (
    Crowding,  # It is fixed in the recruits per egg,
    Sires,  # and so is this.
    Capacity,  # Lambda and the exact branching law refuse it. `persistence` is as if uncrowded.
    Capture,  # It changes no fish,
    Surveys,  # and nor do these.
    Watch,
)


def not_followed(kinds: Sequence[type[Process]]) -> str | None:
    """Name the first of a season's processes that a linear map cannot follow, if there is one."""
    for kind in kinds:
        if not issubclass(kind, _FOLLOWED + _LEFT_OUT):
            return f"the process {kind.__name__}"
    if Spawning in kinds and Survival in kinds:
        after_spawning = kinds[kinds.index(Spawning) + 1]
        if after_spawning is not Survival:
            return f"the process {after_spawning.__name__} between Spawning and Survival"
    return None


class LinearSeason:
    """Raises NoExpectation, naming the process, if the season has one that it cannot follow.

    `per_egg` is D E phi, as [node, mother, recruit]. A season without spawning does not read it.
    """

    def __init__(self, season: Season, per_egg: Array) -> None:
        obstacle = not_followed([type(process) for process in season.processes])
        if obstacle:
            raise NoExpectation(f"Lambda and the branching process cannot follow {obstacle}.")
        self.season = season
        self.per_egg = per_egg
        self.steps = [step for step in season.processes if isinstance(step, _FOLLOWED)]
        self.steps_backwards = self.steps[::-1]
        # A female's brood can hang on her survival, so going backwards the two are one step.
        spawning = season.find(Spawning)
        if spawning and spawning.survival:
            self.steps_backwards.remove(season[Survival])

    def without_recruits(self) -> "LinearSeason":
        return LinearSeason(self.season, np.zeros_like(self.per_egg))

    def forward(self, fish: Array, recruitment: Array | float = 1.0) -> Array:
        """Return the expected fish after the season, without releases.

        `recruitment` is a further factor on the recruits, and can be [batch].
        """
        for step in self.steps:
            if isinstance(step, Transition):
                fish = step.forward(fish)
            elif isinstance(step, Spawning):
                recruits = step.recruits(fish, self.per_egg)
                fish = step.not_spent(fish)
            elif isinstance(step, Recruitment):
                fish = fish + recruits * np.reshape(recruitment, (-1, 1))
        return fish

    def recruits_of(self, fish: Array) -> Array:
        """Return the part of `forward` that is born in the season."""
        if not self.season.find(Spawning):
            return np.zeros_like(fish)
        for step in self.steps:
            if isinstance(step, Transition):
                fish = step.forward(fish)
            elif isinstance(step, Spawning):
                recruits = step.recruits(fish, self.per_egg)
            elif isinstance(step, Recruitment):
                fish = recruits
        return fish

    def backward(self, value: Array) -> Array:
        """Return what a fish is worth before the season, given what each is worth after it."""
        for step in self.steps_backwards:
            if isinstance(step, Transition):
                value = step.backward(value)
            elif isinstance(step, Recruitment):
                recruit_value = value
            elif isinstance(step, Spawning):
                value = step.backward(value, recruit_value, self.per_egg)
        return value
