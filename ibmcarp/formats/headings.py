"""Finding the column that plays a role, and the unit in its heading."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ibmcarp.formats.units import WEIGHTS, Units

NO_COLUMN = "none"  # in place of a heading: no column plays the role

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(r"(?<=.)[\s_.]+(mm|cm|m|in|g|kg|lb)\.?$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
# These are taken as units even where nothing parts them from the name, as in "tlmm".
_JOINED = re.compile(r"(mm|cm|inch|inches|kg|lbs|grams|days|weeks|months|years|yrs)$")
_PERCENT = re.compile(
    r"%|per ?cent(?!ile|im)(age)?|(?<![a-z])pct|pct$"
    # Perch, Perca and their kin are fish, but PercHarvested is a percentage.
    r"|(?<![a-z])perc((?-i:(?=[A-Z][a-z]))|(?!h|a(?![a-z])|id|ina|opsis|ent))",
    re.IGNORECASE,
)
_MULTIPLIER = re.compile(
    r"thousand|million|hundred|1,?000|000s|10\^|1e[0-9]|(?<![a-z])[x\u00d7*] ?10"
    r"|(0[.,][0-9]+|1/[0-9]+) ?[a-z]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Role:
    """What a column is for. `headings` are its usual ones, best first, with blanks between."""

    name: str
    headings: str
    units: Units | None = None
    can_be_percent: bool = False


def role_of(column: str | Role) -> Role:
    """A role can be given as its name, with other headings after bars: "rate|harvest"."""
    if isinstance(column, Role):
        return column
    names = column.split("|")
    return Role(names[0], " ".join(map(folded, names)))


def folded(name: str) -> str:
    """Return a name without the case, blanks and joiners that people vary."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def unit_in(heading: str, units: Units) -> str | None:
    """Return the unit in a heading such as "Length (mm)", "tl.cm" or "DaysAtLarge"."""
    heading = heading.replace('(")', "(in)")
    words = _WORD.findall(heading)
    bracketed = _WORD.findall(" ".join(_BRACKETS.findall(heading)))
    for position in reversed(range(len(words))):
        word = words[position]
        # A letter, or "in", is a unit only at the end of a heading or of its brackets.
        is_doubtful = len(word) == 1 or word.casefold() == "in"
        ends_heading = position > 0 and position == len(words) - 1
        ends_brackets = bool(bracketed) and bracketed[-1] == word
        unit = units.named(word)
        if unit and (ends_heading or ends_brackets or not is_doubtful):
            return unit
    joined = _JOINED.search(folded(heading))
    if joined is None:
        return None
    return units.named(joined.group())


def words_of(heading: str) -> list[str]:
    """Return the words in lower case. "pMature" has two."""
    return [word.casefold() for word in _WORD.findall(heading)]


def says_percent(heading: str) -> bool:
    return bool(_PERCENT.search(heading))


def has_multiplier(heading: str) -> bool:
    """Such as "Eggs (thousands)" or "Length (0.1 mm)"."""
    return bool(_MULTIPLIER.search(heading))


def _bare(heading: str) -> str:
    """Return a heading without its brackets and punctuation."""
    text = _BRACKETS.sub("", heading) or heading
    text = re.sub(r"^#\s*(?=fish|of fish|caught)", "n", text.casefold())  # as in "# fish"
    return re.sub(r"[./,]", "", folded(text)).strip("#:*")


def _names(heading: str, units: Units | None) -> set[str]:
    """Return the names that a heading can stand for: with its unit, and without."""
    bare = _bare(heading)
    names = {bare, _bare(_SUFFIX.sub("", heading.casefold()))}
    if units is None:
        return names
    unit = unit_in(heading, units)
    if unit is None:
        return names
    for spelling in (unit, *units.spellings[unit].split()):
        if bare.endswith(spelling):
            name = bare.removesuffix(spelling)
            names.add(name)
            names.add(name.removesuffix("in"))  # as in "Length in mm"
    return names


def headed(headings: Sequence[str], wanted: str) -> list[int]:
    """Return where a heading that the user gave stands: exactly, or else as loosely as needed."""
    exact = [at for at, heading in enumerate(headings) if heading == wanted]
    if exact:
        return exact
    alike = [at for at, heading in enumerate(headings) if folded(heading) == folded(wanted)]
    if alike:
        return alike
    wanted_names = _names(wanted, None)
    near = [at for at, heading in enumerate(headings) if wanted_names & _names(heading, None)]
    numbers = re.findall("[0-9]+", wanted)  # "count (2020)" is not "count (2021)".
    return [at for at in near if numbers in ([], re.findall("[0-9]+", headings[at]))]


def positions(headings: Sequence[str], role: Role, chosen: Mapping[str, str]) -> list[int]:
    """Return the columns for a role: those that the user chose, or of its first heading there."""
    if role.name in chosen:
        if chosen[role.name] == NO_COLUMN:
            return []
        return headed(headings, chosen[role.name])
    ranked = candidates(headings, role, chosen)
    if not ranked:
        return []
    return ranked[0]


def candidates(headings: Sequence[str], role: Role, chosen: Mapping[str, str]) -> list[list[int]]:
    """Return the columns under each of a role's headings that is there, best first."""
    free = _free_columns(headings, role, chosen)
    usual_names = [folded(heading) for heading in role.headings.split()]
    names = {at: _names(headings[at], role.units) for at in free}
    ranked = []
    for usual in usual_names:
        ranked.append([at for at in free if usual in names[at]])
    if role.can_be_percent:
        without_percent = {at: _bare(_PERCENT.sub("", headings[at])) for at in free}
        for usual in usual_names:
            ranked.append([at for at in free if without_percent[at] == usual])
    return [columns for columns in ranked if columns]


def _free_columns(headings: Sequence[str], role: Role, chosen: Mapping[str, str]) -> list[int]:
    """Return the columns that a role may take: not those that the user gave to any role."""
    taken = set()
    for wanted in chosen.values():
        taken.update(headed(headings, wanted))
    free = [at for at, heading in enumerate(headings) if heading and at not in taken]
    if role.name in ("count", "length"):  # not "Catch (kg)", nor "Size (g)"
        return [at for at in free if not unit_in(headings[at], WEIGHTS)]
    return free
