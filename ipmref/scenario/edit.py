"""Changing a scenario's values by key, such as life.survival.max or release[0].count."""

import re
from collections.abc import Iterator, Mapping

from ipmref.errors import WrongType
from ipmref.scenario.base import DEEPEST, Raw, RawTable, plain, suggest, too_deep
from ipmref.scenario.curves import CURVE_KEYS
from ipmref.scenario.faults import TOO_DEEP, Fault, Key, ScenarioError, key_text
from ipmref.scenario.parameters import undotted
from ipmref.scenario.rounding import Kind, whole_fish
from ipmref.scenario.syntax import NAME
from ipmref.scenario.tables import LABELS, Tables

MOST_FISH = 1e15  # in one stocking
_OF_A_PARAMETER = re.compile(r"(?P<table>(override(\[\d+\]|\.\d+)?\.)?parameters)\.(?P<name>.+)")
_REMOVED = object()  # holds a removed value's place, until all the changes are made
# The curves that a file can leave out.
_DEFAULT_CURVES = {
    ("life", "after_spawning"): 1,
    ("life", "mating_weight"): 1,
    ("move", "survival"): 1,
    ("disperse", "survival"): 1,
    ("homing", "stray"): 0,
    ("homing", "probability"): 1,
    ("harvest", "selectivity"): 1,
}


def parse_key(text: str) -> Key:
    """Split a key into its parts. Positions count from 0, as [0] or .0"""
    if found := _OF_A_PARAMETER.fullmatch(text.strip()):  # R's names have dots.
        return (*parse_key(found["table"]), found["name"])
    dotted = re.sub(r"\[(\d+)\]", r".\1", text.strip())
    steps: list[str | int] = []
    for step in dotted.split("."):
        if re.fullmatch("[0-9]{1,9}", step):
            steps.append(int(step))
        else:
            steps.append(step)
    return tuple(steps)


def checked_changes(changes: object) -> Mapping[str, Raw]:
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise WrongType.of("changes", changes, 'values by key, such as {"years": 20}')
    for text, value in changes.items():
        key = parse_key(text)
        if len(key) > DEEPEST or too_deep([value]):
            raise ScenarioError([Fault(key[:3], TOO_DEEP)])
    return changes


def change(raw: RawTable, changes: Mapping[str, Raw]) -> list[Key]:
    """Apply changes to a scenario's plain tables, in place, and return the keys changed.

    Positions in lists are those from before any entry is removed. Scales are set last, since to set a
    curve replaces its scale too.
    """
    changed = []
    faults = []
    _join_dotted_names(raw)
    had_parameters = _parameter_names(raw)
    pairs = checked_changes(changes).items()
    for written, given in sorted(pairs, key=lambda pair: pair[0].strip().endswith(".scale")):
        for text, value in spelled_out(raw, written, plain(given)).items():
            key = parse_key(text)
            _add_default_table(raw, key)
            try:
                changed.append(_put(raw, key, value, path=()))
            except LookupError as problem:
                faults.append(Fault(key, f"cannot be set: {problem}"))
    faults += _stray_parameters(raw, changed, had_parameters)
    if faults:
        raise ScenarioError(faults)
    _drop_removed(raw)
    return changed


def removed_by(changes: Mapping[str, Raw]) -> list[Key]:
    return [parse_key(text) for text, value in changes.items() if value is None]


def _join_dotted_names(raw: RawTable) -> None:
    tables = [raw]
    if isinstance(raw.get("override"), list):
        tables += raw["override"]
    for table in tables:
        if isinstance(table, dict) and isinstance(table.get("parameters"), dict):
            table["parameters"] = undotted(table["parameters"])


def _parameter_names(raw: RawTable) -> list[str]:
    parameters = raw.get("parameters")
    if isinstance(parameters, dict):
        return list(parameters)
    return []


def _stray_parameters(raw: RawTable, changed: list[Key], known: list[str]) -> Iterator[Fault]:
    """A change that adds a parameter which nothing names is a slip, and would change nothing."""
    unlabelled = {key: value for key, value in raw.items() if key not in LABELS}
    for key in changed:
        is_new = key[0] == "parameters" and len(key) == 2 and key[1] not in known
        if is_new and str(key[1]) not in _words_in(unlabelled):
            advice = "The scenario has no [parameters]."
            if known:
                advice = suggest(key[1], known)
            yield Fault(key, f"is not a parameter, and no formula names it. {advice}")


def _words_in(value: Raw) -> set[str]:
    if isinstance(value, str):
        return set(NAME.findall(value))
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return set().union(*map(_words_in, value))
    return set()


def _add_default_table(raw: RawTable, key: Key) -> None:
    """A key can reach into a table that the file leaves out, such as mesh.points."""
    table = str(key[0])
    field = Tables.model_fields.get(table)
    if field and len(key) > 1 and not field.is_required():
        raw.setdefault(table, plain(field.default))


def _put(within: Raw, key: Key, value: Raw, path: Key) -> Key:
    """Set `key` in the table or list that lies at `path`, and return the whole key.

    Raises LookupError, with the fix, if the key leads nowhere.
    """
    step = key[0]
    if isinstance(within, list):
        if isinstance(step, str) and len(within) == 1:
            return _put(within, (0, *key), value, path)
        _require_entry(within, step, path)
    elif isinstance(within, dict):
        _make_way(within, key, value, path)
    else:
        here = key_text(path)
        raise LookupError(
            f"{here} is a single value. Set {here} as a whole{_or_parameter(within)}."
        )
    if len(key) > 1:
        return _put(within[step], key[1:], value, (*path, step))
    if value is None:
        within[step] = _REMOVED
    else:
        within[step] = value
    return (*path, step)


def _or_parameter(value: Raw) -> str:
    if isinstance(value, str) and not NAME.fullmatch(value):
        return ", or set a parameter of its formula as parameters.NAME"
    return ""


def _require_entry(entries: list[Raw], step: str | int, path: Key) -> None:
    here = key_text(path)
    if not entries:
        raise LookupError(f"the scenario has no [[{here}]]. Add one whole: {here}=[{{ ... }}].")
    if isinstance(step, str) or step >= len(entries):
        last = len(entries) - 1
        raise LookupError(
            f"{here} has {len(entries)} entries. Choose from {here}[0] to {here}[{last}]."
        )


def _make_way(table: RawTable, key: Key, value: Raw, path: Key) -> None:
    """Give a table the inner table through which a key leads, if it needs one."""
    name = key[0]
    if isinstance(name, int):
        here = key_text(path) or "the scenario"
        raise LookupError(f"{here} has no entry {name}. Set the whole list.")
    is_curve = name in (*CURVE_KEYS, "value", "count", "f") and _holds_curves(path)
    if is_curve and key[1:] == ("scale",):
        default: Raw = _DEFAULT_CURVES.get((str(path[0]), name), {})
        curve = table.get(name, default)
        if name == "rate" and not curve and (table.get("f") or table.get("quota")):
            raise LookupError("that entry has no rate. Give the position of one that has.")
        if isinstance(curve, str):
            curve = {"form": "formula", "text": curve}
        elif is_number(curve) and name in ("count", "share", "f"):
            raise LookupError(f"{name} is a plain number here. Set it as a whole.")
        elif is_number(curve):
            curve = {"form": "constant", "value": curve}
        table[name] = curve
    elif len(key) > 1:
        table.setdefault(name, {})
    elif value is None and name not in table:
        raise LookupError("there is no such key to remove. Check its spelling.")


def _drop_removed(within: Raw) -> None:
    if isinstance(within, dict):
        steps = list(within)
    elif isinstance(within, list):
        steps = list(reversed(range(len(within))))
    else:
        return
    for step in steps:
        if within[step] is _REMOVED:
            del within[step]
        else:
            _drop_removed(within[step])


def _holds_curves(path: Key) -> bool:
    """Say whether a path leads to [life], an override or a control."""
    is_entry = len(path) == 2 and isinstance(path[1], int)
    return path == ("life",) or is_entry


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def located(raw: RawTable, text: str) -> tuple[Key, Raw]:
    """Return a key with every position filled in, and its value, or None if it has none."""
    path: list[str | int] = []
    value: Raw = raw
    for step in parse_key(text):
        if isinstance(value, list) and isinstance(step, str) and len(value) == 1:
            path.append(0)
            value = value[0]
        path.append(step)
        if isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
        elif isinstance(value, dict):
            value = value.get(step)
        else:
            value = None
    return tuple(path), value


def full_key_in(raw: RawTable, text: str) -> Key:
    """Return a key with every position filled in."""
    key, _ = located(raw, text)
    return key


def value_at(raw: RawTable, text: str) -> Raw:
    """Return the value of a key, or None if it has none."""
    _, value = located(raw, text)
    return value


def names_a_curve(key: Key) -> bool:
    return key[-1] in CURVE_KEYS and _holds_curves(key[:-1])


def spelled_out(raw: RawTable, text: str, value: Raw) -> dict[str, Raw]:
    """Return a change with the positions that its key leaves out, where it means several entries.

    A curve's scale is that of every entry. The count of a table of fish is their total.
    """
    table, *rest = parse_key(text)
    entries = raw.get(str(table))
    lacks_position = bool(rest) and isinstance(rest[0], str)
    if not (lacks_position and isinstance(entries, list) and len(entries) > 1):
        return {text: value}
    keys = [key_text((table, position, *rest)) for position in range(len(entries))]
    if rest[1:] == ["scale"] and rest[0] in CURVE_KEYS and table != "override":
        return dict.fromkeys(keys, value)
    is_total = is_number(value) and 0 <= value <= MOST_FISH and value % 1 == 0
    if rest == ["count"] and is_total and is_one_table_of_fish(entries):
        return dict(zip(keys, _shared_out(entries, int(value)), strict=True))
    return {text: value}


def _shared_out(entries: list[RawTable], total: int) -> list[int]:
    """Return each sample's share of a total, in proportion to the fish that were measured."""
    kinds = [Kind(str(entry.get("node")), entry["group"], str(entry["age"])) for entry in entries]
    measured = [sum(entry["length"]["counts"]) for entry in entries]
    return whole_fish(kinds, measured, total)


def is_one_table_of_fish(entries: list[Raw]) -> bool:
    """Say whether these are samples that are stocked together, as those read from one file are."""
    try:
        are_samples = all(entry["length"]["counts"] and "age" in entry for entry in entries)
    except (LookupError, TypeError):
        return False
    timings = [_timing(entry) for entry in entries]
    return are_samples and all(timing == timings[0] for timing in timings)


def _timing(entry: RawTable) -> list[Raw]:
    return [entry.get("first_year"), entry.get("last_year"), entry.get("season")]
