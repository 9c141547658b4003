"""Checking the model and the year that a user passes to a function of the IPM."""

import warnings

from ipmref.errors import InputError, WrongType
from ipmref.model import Model
from ipmref.notes.lengths import coarse_mesh
from ipmref.system import System


def year_of_run(model: Model, year: int) -> int:
    """Return a user's year as counted from 0. Year 0 is the start, whatever the calendar."""
    start = model.calendar_start
    if year < 0:
        raise InputError("year must be 0 or more.")
    if 0 < year < start:
        raise InputError(f"year is {year}, before calendar_start. Give {start} or later.")
    return year - start if year > 0 else year


def require_year_effects(model: Model, year: int) -> None:
    table = model.environment.year_effects
    if table and not table.resample and not 0 <= year < table.rows:
        start = model.calendar_start
        raise InputError(
            f"year is {year + start}. The year effects are those of {start} to {start + table.rows - 1}."
        )


def users_system(model: Model) -> System:
    """Return the system of what a user passed in, with a warning if its mesh is too coarse."""
    if not isinstance(model, Model):
        raise WrongType("This needs a scenario. Read one with ibmcarp.load(name_or_path).")
    system = System(model)
    for note in coarse_mesh(system.epoch):
        warnings.warn(str(note), stacklevel=3)
    return system
