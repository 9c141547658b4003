"""The slips that are tried. Each is a change to the scenario, to its IPM, or to how it is reported."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from ibmcarp.scenario import Scenario
from ipmref.internal import LengthMesh
from ipmref.resolved import resolve
from ipmref.scenario import CONTROLS, Formula, Lognormal, plain

_MOST_ENTRIES = 4  # of a table of controls, that are tried one by one
_MOST_ROUTES = 60
_MOST_KEYS = 16  # whose values are fitted
_USUAL_POINTS = (50, 100, 150, 200, 250, 300, 400, 500)
_SAME = 1e-9

_RULES = {
    "midpoint": "the midpoint rule, which takes the width times the density for each cell's mass",
    "cell": "kernels that are integrated over each cell",
    "interior": "a mesh of interior points, which leaves out half a cell at each end",
}
_FATES = {
    "lose": "are lost",
    "truncate": "are put back by normalising",
    "clamp": "stop at its ends",
}
_TIMED = ("release", "harvest", "barrier", "mortality", "change")


@dataclass(frozen=True, eq=False)
class Slip:
    """Two slips of one `family` exclude each other.

    Attributes:
        changes: To the scenario, by key.
        in_ipm: Fields of `ipmref.slipped.Slips`. Numbers are factors, and those of two slips multiply.
        late: Whether census 0 is reported as year 1.
        reported: A factor on every count.
        females_alone: Whether a total over the groups has only the females.
        classes_on: How far each class of length lies beyond where it was read to, in its widths.
    """

    words: str
    family: str
    changes: Mapping[str, object] = field(default_factory=dict)
    in_ipm: Mapping[str, object] = field(default_factory=dict)
    late: bool = False
    reported: float = 1.0
    females_alone: bool = False
    classes_on: float = 0.0


@dataclass(frozen=True, eq=False)
class Factor:
    """A constant factor on one rate, or on the value of one key, which is fitted."""

    what: str
    in_ipm: tuple[str, ...] = ()
    key: str | None = None
    value: float = 1.0  # of the key

    def repeats(self, slip: Slip) -> bool:
        """Say whether a slip is only this factor, at one value."""
        return not slip.changes and set(slip.in_ipm) == set(self.in_ipm)

    def at(self, factor: float) -> Slip:
        words = f"a constant factor of {factor:.4g} on {self.what}"
        if self.key is None:
            return Slip(words, "factor", in_ipm=dict.fromkeys(self.in_ipm, factor))
        value = self.value * factor
        return Slip(f"{words}, which makes it {value:.4g}", "factor", changes={self.key: value})


RECRUITS = Factor("the recruits (eggs, their survival or the sex ratio)", ("recruits",))
WHOLE_KERNEL = Factor("the whole kernel", ("growth", "recruits"))


def known_slips(scenario: Scenario) -> list[Slip]:
    """Return those that the scenario can have, with the commonest first."""
    return [
        *_of_the_width(scenario),
        *_of_the_mesh(scenario),
        *_of_the_order(scenario),
        *_of_the_sexes(scenario),
        *_of_spreads(scenario),
        *_of_controls(scenario),
        *_of_routes(scenario),
    ]


def slips_of_counts(scenario: Scenario, *, has_groups: bool, has_middles: bool) -> list[Slip]:
    """Return those in how counts are reported."""
    start = scenario.calendar_start
    words = f"years that count from {start + 1}, where the initial fish are year {start}"
    slips = [Slip(words, "late", late=True)]
    width = LengthMesh(scenario).width
    if abs(width - 1) > _SAME:
        words = f"densities that are reported without the mesh width ({width:.4g})"
        slips.append(Slip(words, "reported", reported=1 / width))
    if not has_groups and "female" in resolve(scenario).groups:
        words = "counts of the females alone, where a table with no column group is of all the fish"
        slips.append(Slip(words, "who", females_alone=True))
    if has_middles:
        for end, shift in (("lower", 0.5), ("upper", -0.5)):
            words = (
                f"lengths that are the classes' {end} ends, where they were read as their middles"
            )
            slips.append(Slip(words, "labels", classes_on=shift))
    return slips


def slips_of_kernels(scenario: Scenario) -> list[Slip]:
    """Return those of giving just a part of the kernel, or that of a later year."""
    slips = [
        Slip("the fecundity kernel F left out", "part", in_ipm={"recruits": 0.0}),
        Slip("the survival kernel P left out", "part", in_ipm={"growth": 0.0}),
    ]
    for table in _TIMED:
        for position, entry in enumerate(getattr(scenario, table)[:_MOST_ENTRIES]):
            if entry.first_year > 0:
                name = f"{table}[{position}]"
                words = f"{name} in force, which starts only in year {scenario.calendar_start + entry.first_year}"
                slips.append(Slip(words, name, {f"{name}.first_year": 0}))
    return slips


def slips_of_other_meshes(scenario: Scenario) -> list[Slip]:
    """Return each usual number of points, alone and with each slip of its width."""
    slips = []
    for points in _USUAL_POINTS:
        if points == scenario.mesh.points:
            continue
        words = f"a mesh of {points} points"
        slips.append(Slip(words, "width", {"mesh.points": points}))
        mesh = scenario.mesh.model_copy(update={"points": points})
        for slip in _of_the_width(scenario.model_copy(update={"mesh": mesh})):
            if not slip.changes:
                changes = {"mesh.points": points}
                slips.append(replace(slip, words=f"{slip.words}, on {words}", changes=changes))
    return slips


def rate_factors(scenario: Scenario) -> list[Factor]:
    factors = [RECRUITS, Factor("survival", ("survival",)), WHOLE_KERNEL]
    if scenario.harvest:
        factors.append(Factor("the harvest rate", ("harvest",)))
    if scenario.move or scenario.disperse:
        factors.append(Factor("the chance of moving", ("moves",)))
    densities = [life.density for life in resolve(scenario).lives() if life.density != "none"]
    if densities:
        factors.append(Factor("the density effect's b", ("crowding",)))
    if any(density.on == "age0" for density in densities):
        factors.append(Factor("the eggs or their survival", ("recruits", "crowding")))
    return factors


def key_factors(scenario: Scenario) -> list[Factor]:
    """Return a factor on each parameter, and on each number in the main rates."""
    tables = {"parameters": plain(scenario.parameters)}
    for rate in ("growth", "survival", "recruit_length", "spawning"):
        tables[f"life.{rate}"] = plain(getattr(scenario.life, rate))
    factors = []
    for table, written in tables.items():
        if not isinstance(written, dict):
            continue
        for name, value in written.items():
            if isinstance(value, float) and value != 0:
                factors.append(Factor(f"{table}.{name}", key=f"{table}.{name}", value=value))
    return factors[:_MOST_KEYS]


def _of_the_width(scenario: Scenario) -> Iterator[Slip]:
    """The width is that of the scenario's own mesh, or of one with interior points."""
    widths = {"": LengthMesh(scenario).width}
    if scenario.mesh.rule != "interior":
        widths["interior"] = (scenario.length.max - scenario.length.min) / (
            scenario.mesh.points + 1
        )
    parts = {
        "the recruits": ("recruits",),
        "the whole kernel": ("growth", "recruits"),
        "the growth kernel": ("growth",),
    }
    for rule, width in widths.items():
        if abs(width - 1) < _SAME:
            continue
        changes = {"mesh.rule": rule} if rule else {}
        which = f"{width:.4g}, that of interior points" if rule else f"{width:.4g}"
        for part, fields in parts.items():
            doubled = f"{part} multiplied by the mesh width ({which}) once too often"
            yield Slip(doubled, "width", changes, dict.fromkeys(fields, width))
            missing = f"the mesh width ({which}) missing from {part}"
            yield Slip(missing, "width", changes, dict.fromkeys(fields, 1 / width))


def _of_the_mesh(scenario: Scenario) -> Iterator[Slip]:
    for rule, words in _RULES.items():
        if rule != scenario.mesh.rule:
            yield Slip(words, "rule", {"mesh.rule": rule})
    for key, who in (("eviction", "fish that grow"), ("recruit_eviction", "recruits")):
        for eviction, fate in _FATES.items():
            if eviction != getattr(scenario.length, key):
                words = f"eviction, by which {who} out of the range {fate}"
                yield Slip(words, key, {f"length.{key}": eviction})
    for end in ("the largest length", "the nearer end"):
        words = f"eviction, by which all that a column of the growth kernel lacks is put at {end}"
        yield Slip(words, "eviction", {"length.eviction": "lose"}, {"shortfall_at": end})
    for edges in ("lower edges", "upper edges"):
        words = f"the cells' {edges} in place of their midpoints"
        everywhere = dict.fromkeys(("rates_at", "growth_from", "fish_at"), edges)
        yield Slip(words, "edges", in_ipm=everywhere)
        yield Slip(f"{words}, for the vital rates", "edges", in_ipm={"rates_at": edges})
        from_edges = {"rates_at": edges, "growth_from": edges}
        yield Slip(f"{words}, for this year's length", "edges", in_ipm=from_edges)
        yield Slip(f"{words}, for the next length", "edges", in_ipm={"fish_at": edges})
    end_to_end = dict.fromkeys(("rates_at", "growth_from", "fish_at"), "end to end")
    words = "points from edge to edge of the range, in place of the midpoints that the width is for"
    yield Slip(words, "edges", in_ipm=end_to_end)


def _of_the_order(scenario: Scenario) -> Iterator[Slip]:
    yield Slip("a transposed kernel", "transposed", in_ipm={"transposed": "K"})
    yield Slip("a transposed survival kernel P", "transposed", in_ipm={"transposed": "P"})
    yield Slip("a transposed fecundity kernel F", "transposed", in_ipm={"transposed": "F"})
    yield Slip("a transposed growth kernel", "transposed", in_ipm={"growth_transposed": True})
    yield Slip("growth before survival", "order", in_ipm={"growth_first": True})

    must_survive = {life.spawners_must_survive for life in resolve(scenario).lives("spawn")}
    for rule in must_survive:
        changes = _everywhere(scenario, "spawners_must_survive", not rule)
        how = "without" if rule else "with a factor for"
        yield Slip(f"fecundity {how} the mother's survival", "mother", changes)

    has_controls = any(getattr(scenario, table) for table in CONTROLS)
    (first, *others) = scenario.season
    if not (has_controls or others or scenario.override) and "spawn" in first.processes:
        before = [process for process in first.processes if process != "spawn"]
        seasons = [{"name": "a", "processes": before}, {"name": "b", "processes": ["spawn"]}]
        yield Slip("fecundity at the length after growth", "mother", {"season": seasons})


def _of_the_sexes(scenario: Scenario) -> Iterator[Slip]:
    fraction = scenario.life.female_fraction
    if 0 < fraction < 1:
        yield Slip(
            "a sex ratio left out, so that every egg counts for each sex",
            "sexes",
            in_ipm={"recruits": 1 / fraction},
        )
        changes = _everywhere(scenario, "female_fraction", 1.0)
        yield Slip("a sex ratio left out, so that every recruit is female", "sexes", changes)
    else:
        words = "a sex ratio of a half left out, which doubles the recruits"
        yield Slip(words, "sexes", in_ipm={"recruits": 2.0})
    words = "a sex ratio of a half applied once too often"
    yield Slip(words, "sexes", in_ipm={"recruits": 0.5})


def _everywhere(scenario: Scenario, key: str, value: object) -> dict[str, object]:
    changes = {f"life.{key}": value}
    for position, override in enumerate(scenario.override):
        if getattr(override, key) is not None:
            changes[f"override[{position}].{key}"] = value
    return changes


def _of_spreads(scenario: Scenario) -> Iterator[Slip]:
    law = scenario.life.recruit_length
    if isinstance(law, Lognormal) and isinstance(law.sdlog, float) and law.sdlog < 5:
        unlogged = math.exp(law.sdlog)
        words = f"a recruit's sdlog of {unlogged:.4g} in place of its logarithm"
        yield Slip(words, "recruit spread", {"life.recruit_length.sdlog": unlogged})
    for rate in ("growth", "recruit_length"):
        written = plain(getattr(scenario.life, rate))
        sd = written.get("sd") if isinstance(written, dict) else None
        if isinstance(sd, float) and sd not in (0, 1):
            words = f"the variance of {rate} in place of its sd"
            yield Slip(words, f"{rate} spread", {f"life.{rate}.sd": sd**2})


def _of_controls(scenario: Scenario) -> Iterator[Slip]:
    start = scenario.calendar_start
    for table in _TIMED:
        entries = getattr(scenario, table)
        positions = range(len(entries))
        chosen = {f"{table}[{position}]": [position] for position in positions[:_MOST_ENTRIES]}
        if len(entries) > 1:
            chosen[f"every {table}"] = list(positions)
        for name, some in chosen.items():
            for shift, when in ((1, "late"), (-1, "early")):
                firsts = {}
                lasts = {}
                for position in some:
                    entry = entries[position]
                    firsts[f"{table}[{position}].first_year"] = start + max(
                        entry.first_year + shift, 0
                    )
                    if entry.last_year is not None:
                        lasts[f"{table}[{position}].last_year"] = start + entry.last_year + shift
                yield Slip(f"{name} a year {when}", name, firsts | lasts)
                if lasts:
                    yield Slip(f"{name} starting a year {when}", name, firsts)
                    yield Slip(f"{name} ending a year {when}", name, lasts)
            never = {}
            for position in some:
                never[f"{table}[{position}].first_year"] = start + scenario.years
                never[f"{table}[{position}].last_year"] = start + scenario.years
            yield Slip(f"{name} left out", name, never)


def _of_routes(scenario: Scenario) -> Iterator[Slip]:
    backwards = {}
    for position, move in enumerate(scenario.move):
        key = f"move[{position}]"
        backwards[f"{key}.from"] = move.to
        backwards[f"{key}.to"] = move.origin
        if position < _MOST_ROUTES and (isinstance(move.probability, Formula) or move.probability):
            words = f'a dropped route, from "{move.origin}" to "{move.to}"'
            yield Slip(words, key, {f"{key}.probability": 0.0})
    if backwards:
        yield Slip(
            "a transposed matrix of moves, so that each route runs backwards", "routes", backwards
        )
