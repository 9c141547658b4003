"""Adds to a generated scenario the keys by which it can follow CDMetaPOP.

They have draws of their own, so the rest of the scenario is as it would be without them.
"""

from ipmref.scenario import RANDOM_PAIRS, STATUSES
from validation.generated.values import Keys, Values

_BLOCKED = ("stray_freely", "stray_freely_from_home")
_PACKINGS: tuple[Keys, ...] = (
    {"youngest": 1},
    {"oldest": 2, "older": "die"},
    {"oldest": 1, "older": "stay"},
    {"lengths": None, "oldest": 2},
    {"lengths": None, "oldest": 2, "older": "join", "youngest": 1},
)


def with_migrations(keys: Keys, seed: int, *, with_ipm: bool) -> Keys:
    draw = Values(seed + 2**40)
    for stocking in (*keys["initial"], *keys["release"]):
        stocking |= draw.optional(0.2, at_random=True)
        if "maturation" in keys["life"]:
            stocking |= draw.optional(0.4, maturation=draw.curve(0.1, 0.9))
    for position, vary in enumerate(keys["environment"]["vary"]):
        if "sd" in vary and draw.often(0.3):
            key = f"environment.vary[{position}].sd"
            keys["change"].append({"key": key, "value": vary["sd"] / 2, "first_year": 1})
    growth = keys["life"].get("growth")
    if isinstance(growth, dict) and growth["form"] == "temperature":
        growth |= draw.optional(0.5, lag=1)
    if with_ipm:
        return keys

    for life in (keys["life"], *keys["override"]):
        _life(life, draw)
    for dispersal in keys.get("disperse", ()):
        dispersal |= draw.optional(0.5, status=draw.some(STATUSES))
    for homing in keys.get("homing", ()):
        homing |= draw.optional(
            0.4,
            home=draw.some(keys["nodes"]),
            probability=draw.curve(0.4, 1),
            own_node=True,
            blocked=draw.choice(_BLOCKED),
            stranded=draw.choice(["stay", "die"]),
        )
    return keys


def _life(life: Keys, draw: Values) -> None:
    if life.get("mating") in ("broadcast", "pair") and draw.often(0.5):
        life["mating"] = draw.choice(RANDOM_PAIRS)
    capacity = life.get("capacity")
    if isinstance(capacity, dict) and capacity["form"] == "packing":
        capacity |= draw.optional(0.7, version=draw.choice([1, 3]))
        if draw.often(0.8):
            capacity |= draw.choice(_PACKINGS)
        if capacity["lengths"] is None:
            del capacity["lengths"]
