"""The random stream of each source of chance in the environment.

A stream is named by what its source is, and not by where that stands in the scenario.
"""

import hashlib
import json
from collections import Counter
from itertools import count

import numpy as np
from scipy import special

from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import Array, Catastrophe, Vary, key_text

_FACTORS = ("survival", "recruitment", "capacity")


def standard_normals(seed: int, stream: object, replicates: range, years: int) -> Array:
    """Return [replicate, year]. Each value depends on its own replicate and year alone."""
    digest = hashlib.sha256(json.dumps([seed, stream]).encode()).digest()
    key = np.frombuffer(digest[:8], "<u8")
    by_replicate = _hashed(key, np.arange(replicates.start, replicates.stop, dtype=np.uint64))
    bits = _hashed(by_replicate[:, None], np.arange(years, dtype=np.uint64))
    return special.ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _hashed(key: np.ndarray, position: np.ndarray) -> np.ndarray:
    """SplitMix64, as in the engine's streams."""
    x = key + (position + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def stream_names(scenario: Model, base: Model | None = None) -> list[str]:
    """Name each source's stream. In a variant, a source keeps the stream that it had in the base."""
    sources = scenario.environment.sources
    if base is None or base.environment.sources == sources:
        return _own_names(scenario)
    earlier = base.environment.sources
    earlier_names = _own_names(base)
    pairs = [
        (-_likeness(source, other), abs(here - there), here, there)
        for here, source in enumerate(sources)
        for there, other in enumerate(earlier)
        if _may_be_same(source, other)
    ]
    kept: dict[int, str] = {}
    for _, _, here, there in sorted(pairs):
        if here not in kept and earlier_names[there] not in kept.values():
            kept[here] = earlier_names[there]
    # A source that variants add is named without its nodes, groups and seasons, which they may vary.
    taken = set(kept.values())
    for here, source in enumerate(sources):
        if here not in kept:
            anywhere = source.model_copy(update={"node": None, "group": None, "season": None})
            names = (f"{_description(scenario, anywhere)} {number}" for number in count(1))
            kept[here] = next(name for name in names if name not in taken)
            taken.add(kept[here])
    return [kept[here] for here in range(len(sources))]


def _own_names(scenario: Model) -> list[str]:
    """Sources that are alike are numbered, with any that cannot strike last."""
    sources = scenario.environment.sources
    names = [_description(scenario, source) for source in sources]
    can_act = [getattr(source, "probability", 1) > 0 for source in sources]
    seen: Counter[str] = Counter()
    for position in sorted(range(len(sources)), key=lambda position: not can_act[position]):
        seen[names[position]] += 1
        names[position] += f" {seen[names[position]]}"
    return names


def _description(scenario: Model, source: Vary | Catastrophe) -> str:
    if source.name:
        return f"named {source.name}"
    if isinstance(source, Vary):
        return key_text(resolve(scenario).written.full_key(source.key))
    lowered = [factor for factor in _FACTORS if getattr(source, factor) < 1]
    return json.dumps([lowered, source.node, source.group, source.season])


def _may_be_same(source: Vary | Catastrophe, other: Vary | Catastrophe) -> bool:
    if type(source) is not type(other) or source.name != other.name:
        return False
    return bool(source.name) or getattr(source, "key", None) == getattr(other, "key", None)


def _likeness(source: Vary | Catastrophe, other: Vary | Catastrophe) -> int:
    return sum(value == vars(other)[key] for key, value in vars(source).items())
