"""Things in a valid scenario that have no effect, or that look like slips."""

from ipmref.notes.ages import age_notes, youngest_to_meet
from ipmref.notes.comparisons import idle_comparisons
from ipmref.notes.idle_controls import idle_controls, idle_links, idle_places
from ipmref.notes.idle_genetics import idle_genetics
from ipmref.notes.idle_rates import idle_names, idle_pairs, idle_rates, unmated_males
from ipmref.notes.idle_weather import idle_weather
from ipmref.notes.lengths import coarse_mesh, fish_on_steps, splits_measured_fish, stocked_lengths
from ipmref.notes.masked import dropped_overrides, idle_changes, masked_values
from ipmref.notes.shares import shares_of_densities
from ipmref.notes.slips import CALENDAR, slip_notes
from ipmref.notes.stable import stable_notes
from ipmref.notes.uncertain import uncertain_notes
from ipmref.resolved import resolve
from ipmref.scenario.tables import Tables

__all__ = ["CALENDAR", "notes", "splits_measured_fish", "youngest_to_meet"]


def notes(tables: Tables, *, with_ipm: bool) -> list[str]:
    """Return each note once. Those on the mesh are only for a scenario that has an IPM."""
    resolved = resolve(tables)
    found = [
        *slip_notes(resolved),
        *shares_of_densities(resolved),
        *age_notes(resolved),
        *idle_rates(resolved),
        *idle_names(resolved),
        *idle_comparisons(resolved),
        *idle_pairs(resolved),
        *idle_controls(resolved),
        *idle_places(resolved),
        *idle_links(resolved),
        *idle_weather(resolved),
        *unmated_males(resolved),
        *masked_values(resolved),
        *idle_changes(resolved),
        *dropped_overrides(resolved.tables),
        *uncertain_notes(resolved),
        *stable_notes(resolved),
        *stocked_lengths(resolved.written, with_ipm),
    ]
    if with_ipm:
        found += coarse_mesh(resolved.written)
        found += fish_on_steps(tables)
    found += idle_genetics(resolved)
    return [str(note) for note in dict.fromkeys(found)]
