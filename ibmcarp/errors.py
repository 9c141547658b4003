"""The errors that users meet, besides a faulty scenario."""


class InputError(ValueError):
    """An option, file or folder cannot be used. The message says which, and the fix."""


class RunStopped(RuntimeError):
    """A run could not go on. The message names the limit that it met, and how to raise it."""


class InputWarning(UserWarning):
    """A file was read, but in a way that its owner should check."""


class TooManyFish(RunStopped):
    """A replicate met the limit on living fish."""

    @classmethod
    def of(cls, subject: str, count: int, when: str, limit: int) -> "TooManyFish":
        return cls(
            f"{subject} {count:,} fish {when}, over the limit of {limit:,}. Check the scenario's "
            "density effect and counts, or raise the limit with --max-fish (max_fish in Python)."
        )
