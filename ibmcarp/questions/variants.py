"""Making the variants of an analysis, and the notes on them for its summary."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ibmcarp.ensemble.stable import stable_sums
from ibmcarp.errors import InputError, warn_of
from ibmcarp.formats.swaps import SCENARIO, names_files, swapped
from ibmcarp.questions.counting import Counted
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed
from ipmref import ScenarioError
from ipmref.internal import as_written
from ipmref.scenario import MANAGEMENT, parse_key, stable_starts

_MOST_NOTES = 10
_NOT_OF_THE_START = (*MANAGEMENT, "initial", "mesh", "length", "years", "uncertain", SCENARIO)
_OWN_START = (
    "Each value of the rates has its own stable start, as if the fish had always had them. "
    "For a control that begins now, vary a [[harvest]], or a [[change]] from the second year."
)
_MOST_VARIANTS_NAMED = 3  # in one note


def changed(base: Scenario, changes: Mapping[str, object], counted: Counted) -> Scenario:
    """Return a variant, if it still has the fish that are counted."""
    if names_files(changes):
        variant = swapped(base, changes)
    else:
        variant = base.with_values(changes)
    unit = variant.length.unit
    if counted.above is not None and unit != base.length.unit:
        raise InputError(
            f"its lengths are in {unit}, and above is in {base.length.unit}. Give the "
            "scenarios one unit, or leave above out."
        )
    counted.require_in(variant)
    return variant


@contextmanager
def in_the_variant(name: str) -> Iterator[None]:
    """Name the variant in any error about the user's input."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(error.faults, f'The variant "{name}"') from None
    except InputError as error:
        raise InputError(f'In the variant "{name}": {error}') from None


class Notes:
    """Those that the variants have and their scenario has not, and remarks on the method."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.of_the_scenario = scenario.notes
        self._variants_by_note: dict[str, list[str]] = {}
        self._remarks: list[str] = []

    def for_the_summary(self) -> list[str]:
        return self._on_variants() + self._remarks

    def remark(self, text: str) -> None:
        if text not in self._remarks:
            self._remarks.append(text)

    def mind_the_start(self, variant: Scenario, changes: Mapping[str, object]) -> None:
        """Remark on it if a variant moves a stable start."""
        tables = {parse_key(key)[0] for key in changes}
        may_differ = SCENARIO not in tables and not tables.issubset(_NOT_OF_THE_START)
        both_are_stable = stable_starts(variant) and stable_starts(self._scenario)
        if may_differ and both_are_stable and _OWN_START not in self._remarks:
            usual = stable_sums(as_written(self._scenario))
            own = stable_sums(as_written(variant))
            if own.shape != usual.shape or not np.allclose(own, usual, rtol=1e-7):
                self.remark(_OWN_START)

    def take(self, variants: Mapping[str, Scenario]) -> None:
        for name, scenario in variants.items():
            for note in scenario.notes:
                if note not in self.of_the_scenario:
                    self._variants_by_note.setdefault(note, []).append(name)
        warn_of(self._on_variants())

    def _on_variants(self) -> list[str]:
        notes = []
        for note, names in self._variants_by_note.items():
            notes.append(f"With {listed(names, _MOST_VARIANTS_NAMED)}: {note}")
        if len(notes) <= _MOST_NOTES:
            return notes
        # A curve that became a number comes first, so that it is never among those left out.
        notes.sort(key=lambda note: "replaced by one number" not in note)
        left_out = len(notes) - _MOST_NOTES
        return [*notes[:_MOST_NOTES], f"The variants have {left_out:,} more notes."]
