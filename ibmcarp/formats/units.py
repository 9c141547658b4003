"""The units that headings name."""

from collections.abc import Mapping
from dataclasses import dataclass

from ibmcarp.errors import InputError
from ipmref.scenario import suggest

DAYS_IN_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Units:
    """The units of one quantity, with the size of each and the other ways to write it."""

    sizes: Mapping[str, float]
    spellings: Mapping[str, str]  # with blanks between

    def named(self, word: str) -> str | None:
        """Return the unit that a word stands for, if any."""
        word = word.casefold()
        for unit, others in self.spellings.items():
            if word == unit or word in others.split():
                return unit
        return None

    def required(self, word: object) -> str:
        """Return the unit that the user's word stands for, or refuse it."""
        unit = None
        if isinstance(word, str):
            unit = self.named(word)
        if unit is None:
            raise InputError(f'the unit "{word}" cannot be converted. {suggest(word, self.sizes)}')
        return unit

    def factor(self, source: str, target: str) -> float:
        """Return what to multiply by, to go from one unit to another."""
        if source == target:
            return 1
        return self.sizes[self.required(source)] / self.sizes[self.required(target)]


LENGTHS = Units(
    sizes={"mm": 1, "cm": 10, "m": 1000, "in": 25.4, "ft": 304.8},
    spellings={
        "mm": "millimetre millimetres millimeter millimeters",
        "cm": "cms centimetre centimetres centimeter centimeters",
        "m": "metre metres meter meters",
        "in": "ins inch inches",
        "ft": "foot feet",
    },
)
TIMES = Units(
    sizes={"days": 1, "weeks": 7, "months": DAYS_IN_A_YEAR / 12, "years": DAYS_IN_A_YEAR},
    spellings={
        "days": "d day dph",
        "weeks": "wk wks week",
        "months": "m mo mos mon mth mths month",
        "years": "y yr yrs year",
    },
)
WEIGHTS = Units(
    sizes={"mg": 0.001, "g": 1, "kg": 1000, "oz": 28.349523125, "lb": 453.59237},
    spellings={
        "mg": "milligrams",
        "g": "gm gr gram grams",
        "kg": "kgs kilogram kilograms",
        "oz": "ounce ounces",
        "lb": "lbs pound pounds",
    },
)
