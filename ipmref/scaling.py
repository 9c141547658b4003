"""The same system at another size."""

from collections import defaultdict
from typing import Any, TypeVar

from ipmref.model import Model
from ipmref.scenario.edit import parse_key
from ipmref.scenario.rounding import Kind, whole_fish

M = TypeVar("M", bound=Model)

# The power of the size by which a number changes.
_POWERS = {
    ("density", "b"): -1,
    ("mate_finding", "b"): -1,
    ("mate_finding", "half"): 1,
    ("capacity", "k"): 1,
}
_POWERS |= {("initial", "count"): 1, ("release", "count"): 1}


def scaled(model: M, factor: float) -> M:
    """Return the model with its counts and capacities multiplied, and crowding divided.

    Its IPM is the model's own times the factor, but for rounding counts to whole fish.
    """
    raw = model.to_dict()
    for table in ("life", "override"):
        raw[table] = _scaled(raw[table], (table,), factor)
    _scale_stockings(raw["initial"] + raw["release"], model, factor)
    for entry in raw["change"]:
        entry["value"] = _scaled(entry["value"], parse_key(entry["key"]), factor)
    for vary in raw["environment"]["vary"]:
        if "sd" in vary:
            vary["sd"] = _scaled(vary["sd"], parse_key(vary["key"]), factor, whole=False)
    return type(model)(**raw)


def _scale_stockings(entries: list[dict[str, Any]], model: Model, factor: float) -> None:
    """Round the entries that act together as one, since a table of fish makes many small ones."""
    together = defaultdict(list)
    for entry, stocking in zip(entries, model.initial + model.release, strict=True):
        when = entry.get("first_year"), entry.get("last_year"), getattr(stocking, "season", None)
        together[when].append((entry, Kind(stocking.node, stocking.group, stocking.age)))
    for pairs in together.values():
        counts = [entry["count"] for entry, _ in pairs]
        total = round(min(sum(counts) * factor, 1e15))
        scaled_counts = whole_fish([kind for _, kind in pairs], counts, total)
        for (entry, _), count in zip(pairs, scaled_counts, strict=True):
            entry["count"] = count


def _scaled(value: Any, key: tuple[Any, ...], factor: float, *, whole: bool = True) -> Any:
    if isinstance(value, dict):
        return {name: _scaled(item, (*key, name), factor) for name, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, key, factor) for item in value]
    power = _POWERS.get(tuple(step for step in key if isinstance(step, str))[-2:])  # type: ignore[arg-type]
    if not power:
        return value
    value = min(value * factor**power, 1e9 if key[-1] == "half" else 1e15 if power > 0 else 1e30)
    return round(value) if key[-1] == "count" and whole else max(value, 1e-6 * (key[-1] == "half"))
