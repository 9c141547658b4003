"""Things in a valid scenario that have no effect, or that look like slips."""

from collections.abc import Iterator
from itertools import product

from ipmref.model.controls import Barrier, Move
from ipmref.model.environment import Effect
from ipmref.model.faults import Fault
from ipmref.model.forms import Normal, Sample, mass_within
from ipmref.model.groups import GROUPS, MOTHERS, SIRES
from ipmref.model.growth import AtAge
from ipmref.model.schedule import Schedule, selects
from ipmref.model.tables import NODE_LEVEL, Life, Tables

_SPAWNING_KEYS: tuple[str, ...] = (
    "spawning",
    "eggs",
    "egg_survival",
    "mating_weight",
    "after_spawning",
    "brood",
)
_SPAWNING_KEYS += tuple(key for key in NODE_LEVEL if key != "capacity")
_PROCESS = (
    {"survival": "survive", "combine_mortality": "survive"}
    | dict.fromkeys(("growth", "temperature", "growing_days"), "grow")
    | dict.fromkeys(_SPAWNING_KEYS, "spawn")
)
_GROUPS = {"mating_weight": SIRES} | dict.fromkeys(("spawning", "eggs", "egg_survival"), MOTHERS)


def notes(tables: Tables, *, with_ipm: bool) -> list[str]:
    schedule = Schedule(tables)
    found = (
        *_idle_rates(schedule),
        *_idle_pairs(schedule),
        *_idle_controls(schedule),
        *_idle_weather(schedule),
        *_lengths(schedule, with_ipm),
        *(coarse_mesh(schedule) if with_ipm else ()),
    )
    return [str(note) for note in dict.fromkeys((*found, *_unmated_males(schedule)))]


def _idle_rates(schedule: Schedule) -> Iterator[Fault]:
    tables, defaults = schedule.tables, Life()
    for position, season in enumerate(tables.season):
        if list(season.processes) != [
            p for p in ("survive", "spawn", "grow") if p in season.processes
        ]:
            yield Fault(
                ("season", position, "processes"),
                "run once each, in the order survive, spawn, grow.",
            )
    for position, override in enumerate(tables.override):
        if all(getattr(override, name) is None for name in Life.model_fields):
            yield Fault(("override", position), "has no effect: it changes no rate.")
    for name, process in _PROCESS.items():
        seasons = [season.name for season in tables.season if process in season.processes]
        groups = [group for group in schedule.groups if group in _GROUPS.get(name, GROUPS)]
        if not seasons and getattr(tables.life, name) != getattr(defaults, name):
            yield Fault(("life", name), f'has no effect: no season has the process "{process}".')
        for position, override in enumerate(tables.override):
            key = ("override", position, name)
            if getattr(override, name) is None:
                continue
            if not any(selects(override.season, season) for season in seasons):
                yield Fault(key, f'has no effect: its seasons lack the process "{process}".')
            elif not any(selects(override.group, group) for group in groups):
                yield Fault(key, "has no effect: it applies to no group that can occur.")


def _idle_pairs(schedule: Schedule) -> Iterator[Fault]:
    """Some keys act only together with another."""
    tables, defaults = schedule.tables, Life()
    lives = [
        schedule.life(n, g, s.name)
        for n, g, s in product(tables.nodes, schedule.groups, tables.season)
    ]
    by_temperature = any(getattr(life.growth, "form", "") == "temperature" for life in lives)
    partners = {
        "temperature": (by_temperature, 'the growth form "temperature"'),
        "growing_days": (by_temperature, 'the growth form "temperature"'),
        "selfing": (any(life.hermaphrodite for life in lives), "hermaphrodite = true"),
        "mature_sires": (any(life.matures for life in lives), "maturation"),
        "combine_mortality": (bool(tables.mortality), "a [[mortality]]"),
    }
    for name, (present, partner) in partners.items():
        if not present and any(getattr(life, name) != getattr(defaults, name) for life in lives):
            yield Fault((name,), f"has no effect without {partner}.")
    for position, override in enumerate(tables.override):
        for name in ("maturation", "mature_by_age"):
            if getattr(override, name) is not None and not selects(
                override.season, tables.season[-1].name
            ):
                yield Fault(
                    ("override", position, name),
                    "has no effect: fish mature after the last season.",
                )


def _idle_controls(schedule: Schedule) -> Iterator[Fault]:
    tables = schedule.tables
    for table in (
        "release",
        "move",
        "barrier",
        "harvest",
        "mortality",
        "capture",
        "disperse",
        "homing",
    ):
        for position, entry in enumerate(getattr(tables, table)):
            key = (table, position)
            if entry.first_year >= tables.years:
                yield Fault(key, f"has no effect: the run's last year is {tables.years - 1}.")
            elif table != "release" and not any(selects(entry.group, g) for g in schedule.groups):
                yield Fault(key, "has no effect: it applies to no group that can occur.")
            elif table == "mortality" and not any(
                "survive" in s.processes and selects(entry.season, s.name) for s in tables.season
            ):
                yield Fault(key, 'has no effect: its seasons lack the process "survive".')
            elif (
                table == "barrier"
                and not (tables.disperse or tables.homing)
                and not any(_meet(entry, move) for move in tables.move)
            ):
                yield Fault(
                    key, "has no effect: no route crosses it for its fish, seasons and years."
                )


def _idle_weather(schedule: Schedule) -> Iterator[Fault]:
    tables, environment, felt = schedule.tables, schedule.tables.environment, set()
    for position, change in enumerate(tables.change):
        if change.first_year >= tables.years:
            yield Fault(
                ("change", position), f"has no effect: the run's last year is {tables.years - 1}."
            )

    def note(value: float, effect: Effect) -> float:
        if value or effect.kind == "add":
            felt.add(effect.column)
        return value

    for year in schedule.epochs if environment.sources else ():
        own = schedule.in_year(year).under(note)
        for cell in product(
            tables.nodes, schedule.groups, [season.name for season in tables.season]
        ):
            for resolve in (
                own.life,
                own.harvests,
                own.mortalities,
                own.captures,
                own.moves,
                own.dispersals,
                own.homings,
            ):
                resolve(*cell)
        for season in tables.season:
            own.releases(season.name)
    columns = environment.first_columns(len(tables.nodes))
    for position in range(len(environment.vary)):
        if felt.isdisjoint(range(columns[position], columns[position + 1])):
            yield Fault(
                ("environment", "vary", position),
                "has no effect: its number is 0 or absent wherever it applies.",
            )
    for position, entry in enumerate(environment.catastrophe):
        key, runs = (
            ("environment", "catastrophe", position),
            {p for s in tables.season if selects(entry.season, s.name) for p in s.processes},
        )
        acts = {
            "survival": "survive" in runs,
            "recruitment": "spawn" in runs
            and any(selects(entry.group, group) for group in MOTHERS),
            "capacity": any(life.capacity != "none" for life in schedule.lives()),
        }
        factors = [name for name in acts if getattr(entry, name) < 1]
        if not factors:
            yield Fault(key, "has no effect. Give survival, recruitment or capacity below 1.")
        for name in (name for name in factors if not acts[name]):
            yield Fault((*key, name), "has no effect: its seasons and groups have no such process.")


def _meet(barrier: Barrier, move: Move) -> bool:
    shared = all(
        ours is None or theirs is None or set(ours) & set(theirs)
        for ours, theirs in ((barrier.season, move.season), (barrier.group, move.group))
    )
    year = max(barrier.first_year, move.first_year)
    return (
        shared
        and barrier.blocks(move.origin, move.to)
        and barrier.acts_in(year)
        and move.acts_in(year)
    )


def _lives(schedule: Schedule, process: str) -> list[Life]:
    seasons = [season.name for season in schedule.tables.season if process in season.processes]
    return [
        schedule.life(*cell) for cell in product(schedule.tables.nodes, schedule.groups, seasons)
    ]


def _lengths(schedule: Schedule, with_ipm: bool) -> Iterator[Fault]:
    tables, length = schedule.tables, schedule.tables.length
    distributions = [
        ((table, position, "length"), stocking.length)
        for table in ("initial", "release")
        for position, stocking in enumerate(getattr(tables, table))
        if not isinstance(stocking.length, Sample | AtAge)
    ]
    recruits = dict.fromkeys(life.recruit_length for life in _lives(schedule, "spawn"))
    for key, distribution in (*distributions, *((("recruit_length",), d) for d in recruits if d)):
        if (mass := mass_within(distribution, length.min, length.max)) < 0.5:
            yield Fault(key, f"has only {100 * mass:.2g}% of its mass in range. Check its unit.")
        spread = (
            distribution.sd
            if isinstance(distribution, Normal)
            else distribution.median * distribution.sdlog
        )
        if with_ipm and spread < (length.max - length.min) / tables.mesh.points / 2:
            yield Fault(key, "is narrower than a cell of the mesh, so the IPM moves it to a point.")


def coarse_mesh(schedule: Schedule) -> Iterator[Fault]:
    tables, length = schedule.tables, schedule.tables.length
    width = (length.max - length.min) / tables.mesh.points
    least = min(
        (
            life.growth.sd
            for life in _lives(schedule, "grow")
            if life.growth and life.growth != "none" and life.growth.sd
        ),
        default=width,
    )
    if least < width:
        yield Fault(
            ("mesh", "points"),
            f"gives cells {width:.3g} {length.unit} wide, wider than growth's sd of {least:g}. "
            "The IPM may be far off: add points, and run `ibmcarp check`.",
        )


def _unmated_males(schedule: Schedule) -> Iterator[Fault]:
    lives = _lives(schedule, "spawn")
    modified = {"yy_male", "sterile_male"}.intersection(schedule.groups)
    if lives and all(life.mating == "none" for life in lives):
        if modified or any(life.mating_weight != 1 for life in lives):
            yield Fault(
                ("mating",),
                'is "none", so YY males, sterile males and mating_weight do not affect broods.',
            )
    elif (
        lives
        and not any(life.hermaphrodite for life in lives)
        and not set(SIRES).intersection(schedule.groups)
    ):
        yield Fault(("mating",), 'needs males, and there are none. Add some, or set it to "none".')
