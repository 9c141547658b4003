"""The steps of a repack, with those of the observers that must see the fish go."""

from collections.abc import Sequence

from ibmcarp.engine.core import copying, transfer
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.transfer import Destinations
from ibmcarp.engine.observers import accounts, histories


def repack(setting: Setting) -> list[Step]:
    """Remove the marked fish, and make room for the incoming."""
    steps = [Step(copying.make_room)]
    if setting.wanted.accounts:
        steps.append(Step(accounts.enter_changes))
    if setting.wanted.histories:
        steps.append(Step(histories.log_exits))
    if setting.wanted.tags or setting.genetics:
        steps.append(Step(copying.carry_living))
    return [*steps, Step(copying.copy_living), Step(copying.switch_sides)]


def repack_movers(setting: Setting, destinations: Sequence[Destinations]) -> list[Step]:
    """Put each fish into the shoal that it is bound for."""
    steps = [Step(transfer.count_arrivals, destinations)]
    if setting.wanted.accounts:
        steps.append(Step(accounts.enter_moves))
    if setting.wanted.histories:
        steps.append(Step(histories.log_exits))
    if setting.wanted.tags or setting.genetics:
        steps.append(Step(transfer.carry_moved))
    return [*steps, Step(transfer.transfer, destinations), Step(copying.switch_sides)]
