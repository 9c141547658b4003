"""The order of events. Each line is a process's `plan`, which gives its steps, or none if it is off.

Processes only mark the fish that die, and ask for room for new ones. At REPACK that is carried out.
`restart` and `holding` have steps only when `check` or `analyse` follows given fish for one year.
"""

from collections.abc import Callable, Sequence
from typing import Final, Literal

from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.observers import (
    catch,
    census,
    classes,
    counting,
    diversity,
    histories,
    pool,
)
from ibmcarp.engine.processes import (
    birthday,
    broods,
    capacity,
    capture,
    crowding,
    declaring,
    dispersal,
    effort,
    founders,
    growth,
    harvest,
    holding,
    homing,
    inheritance,
    mating,
    movement,
    pairing,
    parents,
    quota,
    random_pairs,
    recruitment,
    release,
    restart,
    settling,
    spawning,
    spawning_death,
    stocked_maturity,
    survey,
    survival,
    tagging,
    totals,
    weather,
)
from ibmcarp.engine.repacking import repack

REPACK: Final = "repack"
Order = Sequence[Callable[[Setting], list[Step]] | Literal["repack"]]

# Year -1, which brings in the initial fish. YEAR_END follows it.
OPENING: Order = (
    weather.plan,
    release.plan,
    tagging.plan_stocked,
    founders.plan,
    totals.plan,
    survey.plan_opening,
    declaring.plan_opening,
)

YEAR_START: Order = (
    pool.plan_restoring,
    restart.plan,
    weather.plan,
)

SEASON: Order = (
    # 1. Move
    survey.plan_reading,
    totals.plan_before_moves,
    holding.plan_before_moves,
    effort.plan_before_moves,
    declaring.plan_before_moves,
    movement.plan,
    dispersal.plan,
    homing.plan,
    movement.plan_arrivals,
    # 2. Take stock
    totals.plan,
    holding.plan_totals,
    declaring.plan,
    crowding.plan,
    mating.plan,
    holding.plan_spawning,
    # 3. Survive
    survival.plan,
    # 4. Spawn
    pairing.plan,
    random_pairs.plan,
    spawning.plan,
    broods.plan,
    parents.plan,
    settling.plan,
    restart.plan_after_spawning,
    spawning_death.plan,
    REPACK,
    recruitment.plan,
    tagging.plan_recruits,
    inheritance.plan,
    # 5. Grow
    growth.plan,
    # 6. Thin
    capacity.plan,
    holding.plan_capacity,
    # 7. Harvest
    harvest.plan,
    quota.plan,
    catch.plan,
    REPACK,
    # 8. Release, and then capture and survey
    release.plan,
    tagging.plan_stocked,
    founders.plan,
    stocked_maturity.plan,
    capture.plan,
    survey.plan,
    effort.plan,
    histories.plan_season,
)

YEAR_END: Order = (
    birthday.plan,
    release.plan_after_maturing,
    stocked_maturity.plan_opening,
    census.plan,
    classes.plan,
    diversity.plan,
    histories.plan_census,
    counting.plan,
    restart.plan_sums,
    pool.plan_saving,
)


def steps_of(order: Order, setting: Setting) -> list[Step]:
    """Return the steps that a setting calls for. A REPACK with nothing to do is left out."""
    steps: list[Step] = []
    repack_is_due = False
    for event in order:
        if event != REPACK:
            added = event(setting)
            steps += added
            repack_is_due |= any(step.needs_repack for step in added)
        elif repack_is_due:
            steps += repack(setting)
            repack_is_due = False
    assert not repack_is_due, "A process that marks fish, or asks for room, must precede a REPACK."
    return steps
