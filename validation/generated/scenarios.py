"""`generate(seed)`: a small valid scenario. Each new key of the schema is to be added here."""

import math
from collections.abc import Callable
from typing import Any

from ibmcarp import Scenario
from ipmref.scenario.groups import GROUPS
from ipmref.scenario.tables import NODE_LEVEL
from validation.generated.formulas import with_formulas
from validation.generated.genes import genetics
from validation.generated.migrations import with_migrations
from validation.generated.programmes import with_programme
from validation.generated.values import OLDEST, Keys, Values

WITH_PROGRAMMES = range(1, 10**9, 3)  # the seeds

_NODES = ("lake", "Rivière", 'the "weir"', "4")
_NEEDED = ("weight", "survival", "growth", "spawning", "eggs", "egg_survival", "recruit_length")

_LABELS = {"description": "Made up.", "sources": ["None", "at all"], "weight_unit": "kg"}
# Between them, these have every key.
WIDE_RANGING = (0, 13, 19, 28, 77, 78, 103, 116, 119, 151, 179, 191, 222, 265, 288, 345, 354, 398)
WIDE_RANGING += (409, 439, 475, 518, 530, 544)


def generate(seed: int, *, programmes: bool = True) -> Scenario:
    return Scenario(**generate_keys(seed, programmes=programmes))


def generate_keys(seed: int, *, programmes: bool = True) -> Keys:
    """Return the keys as a user would write them, with defaults left out."""
    builder = _Builder(seed)
    keys = with_migrations(builder.keys(), seed, with_ipm=builder.draw.with_ipm)
    if seed % 2:
        keys = with_formulas(keys, seed)
    if programmes and seed in WITH_PROGRAMMES:
        keys = with_programme(keys, seed)
    return keys


class _Builder:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.draw = draw = Values(seed)
        draw.with_ipm = draw.often(0.65)
        draw.by_age = draw.often(0.5)
        self.has_plus_age = draw.by_age and draw.often(0.8)
        self.years = draw.randint(3, 5)
        self.nodes = _NODES[: draw.randint(1, 4)]
        self.seasons = ["spring", "summer", "winter"][: draw.randint(1, 3)]
        self.processes = self._processes()
        self.hermaphrodite = draw.often(0.1)
        self.groups = ("female",) if self.hermaphrodite else GROUPS
        self.has_genes = draw.often(0.4)
        self.distances = ["near", "far"][: draw.randint(0, 2)] if len(self.nodes) > 1 else []
        self.has_mates = bool(self.distances) and draw.often(0.4)
        self.matings = ["broadcast", "pair", "polygyny"]
        if not (self.hermaphrodite or self.has_mates):
            if not draw.with_ipm:
                self.matings += ["monogamy", "polyandry"]
            if not self.has_genes and draw.often(0.4):
                self.matings.append("none")

    def keys(self) -> Keys:
        draw = self.draw
        length = {"unit": "cm", "min": draw.choice([0, 5.1]), "max": draw.choice([90, 120])}
        length |= draw.optional(0.6, eviction=draw.choice(["truncate", "lose"]))
        rule = draw.choice(["midpoint", "interior", "cell"])
        keys: Keys = {
            "format": 1,
            "name": f"generated {self.seed}",
            "years": self.years,
            "nodes": list(self.nodes),
            "length": length,
            "mesh": {"points": 40} | draw.optional(0.7, rule=rule),
            "season": [{"name": name, "processes": runs} for name, runs in self.processes.items()],
            "life": self._life(),
            "initial": self._initial(),
            "release": self._several(2, lambda: self._stocking(40) | self._timing(needed=True)),
            "harvest": self._several(2, lambda: self._removal("rate", 0.3, needed=True)),
            "mortality": self._several(2, lambda: self._removal("rate", 0.2, needed=False)),
            "capture": self._several(2, lambda: self._removal("probability", 0.9, needed=True)),
        }
        if self.seed % 2:
            keys |= _LABELS | {"aim": "eradication" if self.seed % 4 == 1 else "none"}
        if self.has_plus_age:
            keys["plus_age"] = draw.randint(OLDEST, OLDEST + 2)
        keys["override"] = self._several(3, self._override)
        keys |= self._movement() if len(self.nodes) > 1 else {}
        keys["change"] = self._several(2, self._change)
        keys["environment"] = self._environment(keys)
        if self.has_genes:
            keys["genetics"] = genetics(draw, keys)
        return keys

    def _several(self, most: int, entry: Callable[[], Keys]) -> list[Keys]:
        count = self.draw.randint(1, most) if self.draw.often(0.55) else 0
        return [entry() for _ in range(count)]

    def _processes(self) -> dict[str, list[str]]:
        processes: dict[str, list[str]] = {season: [] for season in self.seasons}
        for process in ("survive", "spawn", "grow"):
            times = self.draw.choices([0, 1, 2], [1, 12, 3])[0]
            for season in self.draw.sample(self.seasons, min(times, len(self.seasons))):
                processes[season].append(process)
        return processes

    def _rates(self) -> Keys:
        """Return a value for every key of [life]."""
        draw = self.draw
        per_weight = {"form": "per_weight", "rate": draw.between(2, 4)}
        per_weight |= draw.optional(0.4, scale=1.5)
        spawnings = max(sum("spawn" in runs for runs in self.processes.values()), 1)
        rates = {
            "weight": draw.curve(0.5, 2),
            "survival": draw.curve(0.55, 1),
            "growth": draw.growth(needs_plus_age=self.has_plus_age),
            "spawning": draw.curve(0.5, 1),
            "eggs": per_weight if draw.often(0.25) else draw.curve(4, 9),
            "egg_survival": draw.between(0.1, 0.25) / spawnings,
            "recruit_length": draw.law(draw.between(12, 25)),
            "mating_weight": draw.choice([0, 0.4, 0.4, 2, 2]),
            "density": draw.density(),
            "female_fraction": draw.choice([0.3, 0.5, 0.7, 1]),
            "mating": draw.choice(self.matings),
            "spawners_must_survive": draw.often(0.4),
            "maturation": draw.curve(0.3, 1),
            "mature_sires": draw.often(0.7),
            "after_spawning": draw.curve(0.6, 1),
            "brood": draw.brood(),
            "hermaphrodite": self.hermaphrodite,
            "selfing": draw.choice(["random", 0.3, 1]),
            "mate_finding": "none" if "none" in self.matings else draw.mate_finding(),
            "capacity": draw.capacity(),
            "combine_mortality": draw.choice(["independent", "additive"]),
            "temperature": draw.between(8, 16),
            "growing_days": draw.between(120, 300),
        }
        if draw.by_age:
            rates["mature_by_age"] = draw.randint(1, OLDEST)
        return rates

    def _life(self) -> Keys:
        rates = self._rates()
        always = [*_NEEDED, "mating"]
        always += ["hermaphrodite", "selfing"] if self.hermaphrodite else []
        always += ["temperature"] if self.has_plus_age else []
        if rates["mating_weight"] == 0:
            del rates["mating_weight"]
        return self.draw.optional(0.4, **rates) | {key: rates[key] for key in always}

    def _override(self) -> Keys:
        draw = self.draw
        selection = self._selection(0.5) | draw.optional(0.4, season=draw.some(self.seasons))
        rates = draw.optional(0.2, **self._rates())
        for key in ("survival", "spawning", "eggs"):
            rates |= draw.optional(0.1, **{key: {"scale": draw.between(0.7, 1)}})
        if "group" in selection:
            rates = {key: value for key, value in rates.items() if key not in NODE_LEVEL}
        return selection | rates

    def _selection(self, chance: float) -> Keys:
        draw = self.draw
        return draw.optional(chance, node=draw.some(self.nodes), group=draw.some(self.groups))

    def _span(self) -> Keys:
        first = self.draw.randrange(self.years)
        last = self.draw.randint(first, self.years)
        return self.draw.optional(0.4, first_year=first, last_year=last)

    def _timing(self, *, needed: bool) -> Keys:
        chance = 1 if needed and len(self.seasons) > 1 else 0.4
        return self._span() | self.draw.optional(chance, season=self.draw.some(self.seasons))

    def _stocking(self, most: int) -> Keys:
        draw = self.draw
        age = draw.choice([0, 2, 9, [1, 3, 0, 2], "from_length"])
        return {
            "node": draw.some(self.nodes),
            "group": draw.choice(self.groups),
            "count": draw.randint(0, most),
            "length": draw.stocked_length(),
        } | draw.optional(0.6, age=age)

    def _initial(self) -> list[Keys]:
        nodes = self.draw.some(self.nodes)
        wild = [
            self._stocking(0) | {"node": nodes, "group": group, "count": self.draw.randint(25, 80)}
            for group in self.groups[:2]
        ]
        return wild + self._several(2, lambda: self._stocking(50))

    def _removal(self, key: str, most: float, *, needed: bool) -> Keys:
        return (
            {key: self.draw.curve(0.02, most)} | self._selection(0.4) | self._timing(needed=needed)
        )

    def _movement(self) -> Keys:
        draw = self.draw
        moves = [self._move() for _ in range(draw.randint(0, 4))]
        keys: Keys = {"move": moves, "barrier": self._several(2, self._barrier)}
        if self.distances:
            keys["distance"] = [{"name": name, "matrix": self._matrix()} for name in self.distances]
            keys["disperse"] = self._several(2, self._dispersal)
            keys["homing"] = [] if draw.with_ipm else self._several(2, self._homing)
        if self.has_mates:
            season = draw.optional(0.4, season=draw.some(self.seasons))
            keys["mates"] = [draw.reach(self.distances) | season]
        routes = moves + keys.get("disperse", [])
        for route in routes:
            is_certain = len(routes) == 1 and draw.often(0.3)
            route["probability"] = 1 if is_certain else draw.curve(0.02, 1 / len(routes))
            route |= draw.optional(0.4, survival=draw.curve(0.6, 1))
        return keys

    def _move(self) -> Keys:
        origin, to = self.draw.sample(self.nodes, 2)
        group = self.draw.optional(0.3, group=self.draw.some(self.groups))
        return {"from": origin, "to": to} | group | self._timing(needed=True)

    def _barrier(self) -> Keys:
        draw = self.draw
        direction = draw.choice(["both", "in", "out"])
        return (
            {"side": draw.some(self.nodes[1:]), "passage": draw.curve(0.1, 0.9)}
            | draw.optional(0.5, direction=direction, group=draw.some(self.groups))
            | self._timing(needed=False)
        )

    def _matrix(self) -> list[list[float]]:
        def cost() -> float:
            return math.inf if self.draw.often(0.1) else self.draw.between(0.1, 1)

        return [[0 if origin == to else cost() for to in self.nodes] for origin in self.nodes]

    def _dispersal(self) -> Keys:
        draw = self.draw
        lifelong = not draw.with_ipm and draw.often(0.7)
        return (
            draw.reach(self.distances)
            | self._selection(0.3)
            | self._timing(needed=True)
            | draw.optional(0.4, to=draw.some(self.nodes), lifelong=lifelong, settle=True)
        )

    def _homing(self) -> Keys:
        draw = self.draw
        blocked = draw.choice(["die", "stray", "stray_from_home"])
        return (
            draw.reach(self.distances)
            | self._timing(needed=True)
            | (draw.reach(self.distances, "stray_") if draw.often(0.5) else {})
            | draw.optional(0.3, group=draw.some(self.groups), to=draw.some(self.nodes))
            | draw.optional(0.7, stray=draw.curve(0.05, 0.4), blocked=blocked)
        )

    def _change(self) -> Keys:
        rates = self._rates()
        names = ("survival", "growth", "egg_survival", "mating", "brood", "maturation", "density")
        options: dict[str, Any] = {f"life.{name}": rates[name] for name in names}
        options["life.spawning.scale"] = 0.6
        options["harvest"] = [self._removal("rate", 0.4, needed=True)]
        options["release"] = [self._stocking(40) | self._timing(needed=True)]
        key = self.draw.choice(list(options))
        return {"key": key, "value": options[key]} | self._span()

    def _environment(self, keys: Keys) -> Keys:
        draw = self.draw
        beta = {"form": "beta", "a": draw.between(2, 8), "b": draw.between(0.5, 2)}
        beta |= draw.optional(0.4, autocorrelation=0.5)
        series = {"form": "series", "values": [draw.between(0, 1.3) for _ in range(self.years)]}
        environment = draw.optional(0.5, recruitment=draw.choice([beta, series]))
        numbers = self._numbers_that_can_vary(keys)
        varied = draw.sample(sorted(numbers), draw.randint(1, 3)) if draw.often(0.35) else []
        environment["vary"] = [self._vary(key, numbers[key]) for key in varied]
        struck = draw.randint(1, 2) if draw.often(0.3) else 0
        environment["catastrophe"] = [self._catastrophe(keys, n) for n in range(struck)]
        names = [vary.get("name", vary["key"]) for vary in environment["vary"]]
        names += [entry["name"] for entry in environment["catastrophe"] if "name" in entry]
        if names and draw.often(0.5):
            between = draw.sample(["recruitment", *names], 2)
            environment["correlation"] = [
                {"between": between, "value": draw.choice([-0.6, 0.5, 1])}
            ]
        return environment

    def _numbers_that_can_vary(self, keys: Keys) -> dict[str, float]:
        """Return keys, each with a spread that suits it. No change or override removes them."""
        numbers = {"life.egg_survival": 0.03, "life.survival.scale": 0.1, "life.eggs.scale": 0.2}
        numbers |= {"life.weight.scale": 0.2, "life.spawning.scale": 0.1}
        if "temperature" in keys["life"]:
            numbers["life.temperature"] = 1.5
        if not self.hermaphrodite:
            numbers["life.female_fraction"] = 0.1
        changed = {entry["key"] for entry in keys["change"]}
        for table, curve in (("harvest", "rate"), ("move", "probability"), ("barrier", "passage")):
            if keys.get(table) and table not in changed:
                numbers[f"{table}[0].{curve}.scale"] = 0.3
        if not keys["override"] and isinstance(keys["life"].get("capacity"), dict):
            numbers["life.capacity.k"] = 15
        for release in keys["release"][:1] if "release" not in changed else ():
            if release["length"]["form"] != "sample" and isinstance(release.get("age"), int):
                numbers["release[0].count"] = 8
        return numbers

    def _vary(self, key: str, sd: float) -> Keys:
        draw = self.draw
        selection = self._selection(0.25) | draw.optional(0.25, season=draw.some(self.seasons))
        if key.split(".")[1] in NODE_LEVEL:
            selection.pop("group", None)
        return (
            {"key": key}
            | draw.choice([{"sd": sd}, {"cv": 0.15}])
            | selection
            | draw.optional(0.4, autocorrelation=0.6, node_correlation=0.4, name=f"the {key}")
        )

    def _catastrophe(self, keys: Keys, number: int) -> Keys:
        draw = self.draw
        entry = {"probability": draw.between(0.1, 0.6)} | self._selection(0.3)
        entry |= draw.optional(0.3, season=draw.some(self.seasons))
        entry |= draw.optional(
            0.6, survival=0.6, recruitment=0.3, by_node=True, name=f"flood {number}"
        )
        has_capacity = not keys["override"] and isinstance(keys["life"].get("capacity"), dict)
        if has_capacity and "group" not in entry:
            entry["capacity"] = 0.5
        return entry
