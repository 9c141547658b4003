"""Things in a valid scenario that have no effect, or that look like slips."""

from ipmref.model.schedule import Schedule
from ipmref.model.tables import Tables
from ipmref.notes.ages import age_notes
from ipmref.notes.idle import idle_notes
from ipmref.notes.lengths import coarse_mesh, fish_on_steps, stocked_lengths
from ipmref.notes.masked import idle_changes, masked_values
from ipmref.notes.slips import slip_notes


def notes(tables: Tables, *, with_ipm: bool) -> list[str]:
    schedule = Schedule(tables)
    found = (
        *slip_notes(schedule),
        *age_notes(schedule),
        *idle_notes(schedule),
        *masked_values(schedule),
        *idle_changes(schedule),
        *stocked_lengths(schedule, with_ipm),
        *(coarse_mesh(schedule) if with_ipm else ()),
        *(fish_on_steps(schedule) if with_ipm else ()),
    )
    return [str(note) for note in dict.fromkeys(found)]
