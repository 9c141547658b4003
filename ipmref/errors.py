"""The errors of bad input, besides a faulty scenario. `ibmcarp` raises them too."""

from numbers import Real

_LONGEST_SHOWN = 60  # characters of a wrong value


class InputError(ValueError):
    """An option, file or folder cannot be used. The message says which, and the fix."""


class FormulaError(InputError):
    """A formula gave an impossible value in a run. The message has its key, the year and the values."""


class WrongType(InputError, TypeError):
    """An argument is of a kind that its function does not take."""

    @classmethod
    def of(cls, name: str, value: object, wanted: str) -> "WrongType":
        if value is None or isinstance(value, str | bytes | int | float):
            shown = repr(value)[:_LONGEST_SHOWN]
        else:
            shown = f"of the type {type(value).__name__}"
        return cls(f"{name} is {shown}. Give {wanted}.")


def require_whole(**arguments: object) -> None:
    for name, value in arguments.items():
        if not (isinstance(value, Real) and float(value).is_integer()):
            raise WrongType.of(name, value, "a whole number")
