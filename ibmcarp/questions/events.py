"""Loss and establishment: when a count has passed a threshold, and the words for that."""

import numpy as np

from ibmcarp import options
from ibmcarp.describing.names import is_eradication
from ibmcarp.errors import InputError
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import (
    Mask,
)
from ipmref.scenario import Array, suggest

EVENTS = ("loss", "establishment")
LARGEST_COUNT = 10**15  # the largest count that an option can name


def checked_threshold(threshold: float) -> int:
    return options.whole("threshold", threshold, 0, LARGEST_COUNT)


def lost_words(threshold: int) -> str:
    if threshold == 0:
        return "lost"
    return f"down to {threshold:,} or fewer"


def checked_event(event: str) -> str:
    if event not in EVENTS:
        raise InputError(f'event is "{event}". {suggest(event, EVENTS)}')
    return event


def has_happened(event: str, totals: Array, threshold: int) -> Mask:
    """Say for each [replicate, census] whether the event would have happened, had the run ended then."""
    if event == "loss":
        return np.logical_or.accumulate(at_or_below(totals, threshold), axis=1)
    return ~at_or_below(totals, threshold)


def left_words(experiment: Experiment, threshold: int) -> str:
    if threshold:
        return f"more than {threshold:,} {experiment.what}"
    return f"any {experiment.what}"


def eradicates(experiment: Experiment, threshold: int) -> bool:
    """Say whether the loss that is measured is the eradication that is the aim."""
    counted = {**vars(experiment.counted), "threshold": threshold}
    return is_eradication(experiment.compared or [experiment.scenario], counted)


def chance_words(experiment: Experiment, event: str, threshold: int) -> str:
    """Return the subject of a sentence on an event."""
    last = experiment.scenario.calendar_start + experiment.scenario.years
    if event != "loss":
        return f"The chance that {left_words(experiment, threshold)} are there in year {last}"
    if eradicates(experiment, threshold):
        return f"The chance of eradication (no {experiment.what} left) by year {last}"
    return f"The chance that the {experiment.what} have been {lost_words(threshold)} by year {last}"


def at_or_below(totals: Array, threshold: int) -> Mask:
    """For whole numbers this is totals <= threshold. The IPM's fish are lost below one."""
    return totals < threshold + 1


def first_census(happened: Mask) -> Array:
    """Return the first True in each row of happened[replicate, census], or infinity."""
    return np.where(happened.any(axis=1), happened.argmax(axis=1), np.inf)


def first_of_last_absence(present: Mask) -> Array:
    """Return the census from which present[replicate, census] stays False, or infinity."""
    censuses = present.shape[1]
    empty_at_the_end = first_census(present[:, ::-1])
    return np.where(present[:, -1], np.inf, (censuses - empty_at_the_end).clip(0))
