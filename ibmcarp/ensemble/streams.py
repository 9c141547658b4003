"""The random stream of each source of chance in the environment.

A stream is named by what its source is, and not by where that stands in the scenario.
"""

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import Array, Catastrophe, VariationSource, Vary, YearEffects, key_text

_FACTORS = ("survival", "recruitment", "capacity")
_FRACTION_BITS = 52  # of a float64


class _Match(NamedTuple):
    """A source of a variant, and one of the base that it may be. The best match sorts first."""

    minus_likeness: int
    places_apart: int
    in_variant: int
    in_base: int


def standard_normals(seed: int, stream: object, replicates: range, years: int) -> Array:
    return special.ndtri(uniforms(seed, stream, replicates, years))


def uniforms(seed: int, stream: object, replicates: range, years: int) -> Array:
    """Return [replicate, year]. Each value depends on its own replicate and year alone."""
    digest = hashlib.sha256(json.dumps([seed, stream]).encode()).digest()
    key = np.frombuffer(digest[:8], "<u8")
    by_replicate = _hashed(key, np.arange(replicates.start, replicates.stop, dtype=np.uint64))
    bits = _hashed(by_replicate[:, None], np.arange(years, dtype=np.uint64))
    top_bits = bits >> np.uint64(64 - _FRACTION_BITS)
    return (top_bits + 0.5) / 2**_FRACTION_BITS  # never 0 or 1


def _hashed(key: NDArray[np.uint64], position: NDArray[np.uint64]) -> NDArray[np.uint64]:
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
    base_names = _own_names(base)
    names: dict[int, str] = {}  # by the source's position
    for match in sorted(_matches(sources, base.environment.sources)):
        name = base_names[match.in_base]
        if match.in_variant not in names and name not in names.values():
            names[match.in_variant] = name
    for position, source in enumerate(sources):
        if position not in names:
            names[position] = _added_name(scenario, source, taken=set(names.values()))
    return [names[position] for position in range(len(sources))]


def _matches(
    sources: Sequence[VariationSource], base_sources: Sequence[VariationSource]
) -> list[_Match]:
    matches = []
    for here, source in enumerate(sources):
        for there, other in enumerate(base_sources):
            if _may_be_same(source, other):
                matches.append(_Match(-_likeness(source, other), abs(here - there), here, there))
    return matches


def _added_name(scenario: Model, source: VariationSource, taken: set[str]) -> str:
    """A source that variants add is named without its nodes, groups and seasons, which they may vary."""
    anywhere = source.model_copy(update={"node": None, "group": None, "season": None})
    description = _description(scenario, anywhere)
    number = 1
    while f"{description} {number}" in taken:
        number += 1
    return f"{description} {number}"


def _own_names(scenario: Model) -> list[str]:
    """Sources that are alike are numbered, with any that cannot strike last."""
    sources = scenario.environment.sources
    order = sorted(range(len(sources)), key=lambda position: _cannot_strike(sources[position]))
    names = [""] * len(sources)
    seen: Counter[str] = Counter()
    for position in order:
        description = _description(scenario, sources[position])
        seen[description] += 1
        names[position] = f"{description} {seen[description]}"
    return names


def _cannot_strike(source: VariationSource) -> bool:
    return isinstance(source, Catastrophe) and source.probability == 0


def _description(scenario: Model, source: VariationSource) -> str:
    if isinstance(source, YearEffects):
        return "year_effects"
    if source.name:
        return f"named {source.name}"
    if isinstance(source, Vary):
        return key_text(resolve(scenario).written.full_key(source.key))
    lowered = [factor for factor in _FACTORS if getattr(source, factor) < 1]
    return json.dumps([lowered, source.node, source.group, source.season])


def _may_be_same(source: VariationSource, other: VariationSource) -> bool:
    if isinstance(source, YearEffects) or isinstance(other, YearEffects):
        return type(source) is type(other)
    if isinstance(source, Vary) and isinstance(other, Vary):
        return (source.name or source.key) == (other.name or other.key)
    return type(source) is type(other) and source.name == other.name


def _likeness(source: VariationSource, other: VariationSource) -> int:
    """Return the number of keys in which two sources agree."""
    others_keys = vars(other)
    return sum(value == others_keys[key] for key, value in vars(source).items())


def seed_for(seed: int, purpose: str) -> int:
    """Return a seed for one purpose, whose random numbers are its own."""
    entropy = np.random.SeedSequence([seed, zlib.crc32(purpose.encode())])
    return int(entropy.generate_state(1, np.uint64)[0])
