"""The arguments that commands share."""

import glob
import os
import re
import sys
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import ibmcarp

if TYPE_CHECKING:
    from collections.abc import Iterable

    from ibmcarp.scenario import Scenario

Source = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file, or a bundled name.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
MaybeOut = Annotated[Path | None, Option("--out", metavar="DIR", help="A folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a value, such as life.egg_survival=1e-3."),
]
Replicates = Annotated[int, Option(metavar="R", help="How many times to simulate.")]
Seed = Annotated[int | None, Option(metavar="S", help="Drawn and recorded if left out.")]
Threads = Annotated[int | None, Option(metavar="N", help="All cores if left out.")]
MaxFish = Annotated[float, Option(metavar="N", help="Stop if a replicate would have more fish.")]
Resume = Annotated[bool, Option("--resume", help="Finish an unfinished run of the same command.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, which you must trust.")
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=HEADING", help="The column for a role, such as count=N_fish."),
]
Where = Annotated[
    list[str] | None,
    Option("--where", metavar="COLUMN=VALUE", help="Take only these rows; can be repeated."),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def scenario_of(
    source: str, settings: list[str] | None, max_fish: float | None = None
) -> "Scenario":
    """Load a scenario with its changes, and print its notes."""
    from ibmcarp.errors import warn_of
    from ibmcarp.formats.scenario_file import load, parse_setting
    from ibmcarp.options import fish_limit

    changes: dict[str, object] = {}
    for setting in settings or []:
        key, value = parse_setting(setting)
        if key in changes:
            _require_nothing_between(key, list(changes))
        changes[key] = value
    scenario = load(source, changes=changes)
    if max_fish is not None:
        fish_limit(max_fish, scenario)  # The engine takes a second to import.
    for reading in scenario.readings:
        print(reading, file=sys.stderr)
    warn_of(scenario.notes)
    return scenario


def _pairs(option: str, given: list[str] | None) -> list[tuple[str, str]]:
    pairs = []
    for text in given or []:
        name, equals, value = text.partition("=")
        if not (equals and name.strip()):
            raise ibmcarp.InputError(f'{option} is "{text}". Give a name, = and its value.')
        pairs.append((name.strip(), value.strip()))
    return pairs


def one_each(option: str, given: list[str] | None) -> dict[str, str]:
    """Read a repeated option of NAME=VALUE."""
    found: dict[str, str] = {}
    for name, value in _pairs(option, given):
        if name in found and found[name] != value:
            raise ibmcarp.InputError(f"{option} gives {name} twice. Keep one.")
        found[name] = value
    return found


def selection(where: list[str] | None) -> dict[str, list[str]]:
    """A column that is named several times can have any of those values."""
    found: dict[str, list[str]] = {}
    for heading, value in _pairs("--where", where):
        found.setdefault(heading, []).append(value)
    return found


def lengths(option: str, text: str | None) -> list[float] | None:
    """Read a list such as 100,150,200."""
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ibmcarp.InputError(
            f'{option} is "{text}". Give lengths, such as 100,150,200.'
        ) from None


def numbers(option: str, text: str | None) -> "Iterable[int] | None":
    """Read a list such as 0-9,20."""
    if text is None:
        return None
    spans = []
    for part in text.split(","):
        span = _span(part)
        if not span:
            raise ibmcarp.InputError(
                f'{option} is "{text}". Give numbers and ranges, such as 0-9,20.'
            )
        spans.append(span)
    return chain(*spans)  # It is lazy, since a range can be vast.


def _span(text: str) -> range | None:
    """Read 20 or 0-9. A range that runs backwards is empty."""
    found = re.fullmatch(r"\s*(?P<first>[0-9]{1,10})\s*(?:-\s*(?P<last>[0-9]{1,10})\s*)?", text)
    if found is None:
        return None
    first = int(found["first"])
    last = int(found["last"] or first)
    return range(first, last + 1)


def _require_nothing_between(key: str, earlier: list[str]) -> None:
    """A key that is set again keeps its first place in the order, so a later one of its table could undo it."""
    from ibmcarp.errors import InputError
    from ipmref.scenario import parse_key

    def names(text: str) -> list[str]:
        return [step for step in parse_key(text) if isinstance(step, str)]

    for other in earlier[earlier.index(key) + 1 :]:
        if all(mine == theirs for mine, theirs in zip(names(key), names(other), strict=False)):
            raise InputError(f"--set has {key} twice, with {other} between. Give it once.")


def matching(paths: list[Path]) -> list[Path]:
    """Replace a pattern such as tables/*.csv by its files, which the shells of Windows do not do."""
    found = []
    for path in paths:
        matches = []
        if not os.path.lexists(path):
            matches = sorted(glob.glob(str(path)))  # noqa: PTH207 - Path.glob takes no whole path.
        found += [Path(match) for match in matches] or [path]
    return found
