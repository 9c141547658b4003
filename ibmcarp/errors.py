"""The errors that users meet, besides a faulty scenario."""

import warnings
from collections.abc import Iterable

from ipmref.errors import InputError as InputError
from ipmref.errors import WrongType as WrongType


class RunStopped(RuntimeError):
    """A run could not go on. The message names the limit that it met, and how to raise it."""


class InputWarning(UserWarning):
    """A file or a scenario can be used, but has something that its owner should check."""


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)


def how_to_install(extra: str) -> str:
    """The project is not on PyPI, where its name could be a stranger's."""
    return f'In the folder of ibmcarp\'s source, type: pip install ".[{extra}]"'


class TooManyFish(RunStopped):
    """A replicate met the limit on living fish."""

    @classmethod
    def of(cls, subject: str, count: int, when: str, limit: int) -> "TooManyFish":
        return cls(
            f"{subject} {count:,} fish {when}, over the limit of {limit:,}. Check the scenario's "
            "density effect and counts, or raise the limit with --max-fish (max_fish in Python)."
        )
