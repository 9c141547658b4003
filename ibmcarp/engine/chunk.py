"""Running consecutive replicates: the Python side of the compiled loop, which owns all memory."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ibmcarp.engine import layout
from ibmcarp.engine.layout import BLOCK, LANES, Column, Fish, Output
from ibmcarp.engine.program import Program
from ibmcarp.engine.year import FUNCTIONS, Function, compile_year
from ibmcarp.errors import TooManyFish

# No result depends on these four. Tests shrink them, so that a few fish take every path.
_TILE_SIZE = BLOCK  # LANES times a power of two, up to BLOCK
_FIRST_CAPACITY = 4096
_LOG_ROWS = 1 << 18
_SHARED_FROM = 150_000  # fish: with fewer, handing tiles to threads costs more than it saves

# Each array's type and number of axes. One that a run does not want stays empty.
_OUTPUTS: dict[str, tuple[Any, int]] = {
    "draws": (np.float64, 3),
    "census": (layout.TALLY, 3),
    "measured": (np.int64, 1),
    "class_ends": (np.float64, 1),
    "size_classes": (np.int32, 4),
    "accounts": (np.int32, 5),
    "ages": (np.int32, 4),
    "edges": (np.float64, 1),
    "sizes": (np.int32, 4),
    "diversity": (layout.DIVERSITY, 3),
    "genotyped": (np.int64, 1),
    "allele_counts": (np.int32, 5),
    "gene_pool": (np.float64, 3),
    "recorded_years": (np.bool_, 1),
    "history": (layout.SIGHTING, 1),
    "exits": (layout.TAG, 1),
    "exit_genes": (np.uint64, 2),
    "query": (layout.QUERY, 1),
    "roles": (layout.ROLE, 1),
    "counted": (np.int64, 3),
    "ancestors": (np.int64, 1),
    "restored_ends": (np.int64, 2),
    "restored_length": (np.float32, 1),
    "restored_traits": (np.uint32, 1),
    "saved_ends": (np.int64, 2),
    "saved_length": (np.float32, 1),
    "saved_traits": (np.uint32, 1),
}


class Logs(NamedTuple):
    sightings: Column
    exits: Column
    genes: Column  # of the exits, if they are wanted


@dataclass(frozen=True)
class Limits:
    """`reserve` is told the bytes that a chunk is about to hold. It raises to refuse them."""

    max_fish: int
    reserve: Callable[[int], None] = lambda size: None


class Chunk:
    """Simulates `replicates`, a step or many at a time.

    `wanted` replaces the empty arrays of `Output`. Its `recorded_years` turns recording on.
    """

    def __init__(
        self, program: Program, seed: int, replicates: range, *, limits: Limits, **wanted: Column
    ) -> None:
        self.program, self.limits, self.plans = program, limits, program.own_plans()
        self._log_rows = -(-8 * _LOG_ROWS // (8 + program.gene_words))
        self.plan, cursor = self.plans[0], np.zeros(1, layout.CURSOR)
        self.cursor, self._helpers = cursor[0], list[dict[str, Column]]()
        cursor["tile_size"] = _TILE_SIZE
        cursor["seed"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        cursor["recorded"], cursor["shared_from"] = (
            "recorded_years" in wanted,
            np.iinfo(np.int64).max,
        )
        runs, nodes = self.plan.rates.shape[1], self.plan.nodes.shape[1]
        fixed: dict[str, Column] = {
            "cursor": cursor,
            "runs": np.zeros(runs, layout.RUN),
            "stock": np.zeros(nodes, layout.STOCK),
        }
        fixed |= {
            "reach": np.zeros(nodes),
            "uses": np.zeros(len(self.plan.sources), np.int64),
        } | _scratch()
        self.fish = Fish(**fixed, **dict.fromkeys(set(Fish._fields).difference(fixed), np.zeros(0)))
        empty = {name: np.zeros((0,) * axes, kind) for name, (kind, axes) in _OUTPUTS.items()}
        empty["gene_pool"] = np.zeros((2, *self.plan.frequencies.shape[1:]))
        self.output = Output(**empty | wanted)
        self._resize(_FIRST_CAPACITY)
        self._advance, self._work_on_tiles = compile_year(self.plans, self.fish, self.output)
        self.restart(replicates, range(-1, self.plan.limits[0]["years"]))

    def restart(self, replicates: range, years: range, **wanted: Column) -> None:
        """Begin other replicates in the same columns. Year -1 brings in the initial fish."""
        cursor, self.output = self.cursor, self.output._replace(**wanted)
        cursor["replicate"], cursor["rows"] = replicates.start, len(replicates)
        cursor["row"] = cursor["pooled"] = 0
        cursor["year"] = cursor["start_year"] = years.start
        cursor["stop_year"] = years.stop
        self._begin_epoch()

    def share_tiles(self, pool: Executor, threads: int) -> None:
        """Let a large population's tiles be worked on by this thread and others. No result changes."""
        self._pool, self.cursor["shared_from"] = pool, _SHARED_FROM
        self._helpers = [_scratch() | {"cursor": self.fish.cursor.copy()} for _ in range(threads)]

    @property
    def done(self) -> bool:
        return bool(self.cursor["row"] == self.cursor["rows"])

    @property
    def share_done(self) -> float:
        part = max(self.cursor["year"], 0) / self.plan.limits[0]["years"]
        return float((self.cursor["row"] + part) / self.cursor["rows"])

    @property
    def logs_are_full(self) -> bool:
        return bool(max(self.cursor["history_rows"], self.cursor["exit_rows"]) >= self._log_rows)

    @property
    def next_step(self) -> tuple[Function, int, int]:
        """The function, season and year of the step that is to run next."""
        step = self.plan.steps[self.cursor["step"]]
        return FUNCTIONS[step["code"]], int(step["season"]), int(self.cursor["year"])

    def fish_of(self, run: int) -> tuple[Column, Column, Column]:
        """Return copies of a run's lengths, traits and marks."""
        start, side = self.fish.runs["start"][run], self.cursor["side"]
        here = slice(start, start + self.fish.runs["count"][run])
        return (
            self.fish.length[side, here].astype(np.float64),
            self.fish.traits[side, here].copy(),
            self.fish.gone[here].copy(),
        )

    def advance(self, budget: int) -> None:
        """Run about `budget` fish's steps, or just one step for 0. Full logs stop it sooner."""
        cursor = self.cursor
        self._advance(self.plan, self.fish, self.output, budget, 0)
        while cursor["needed"] or cursor["waiting"]:
            if cursor["waiting"]:
                cursor["waiting"] = False
                self._share()
                self._advance(self.plan, self.fish, self.output, 1, 1)
            elif (needed := int(cursor["needed"])) > self.limits.max_fish:
                when = f"in year {cursor['year']}" if cursor["year"] >= 0 else "at the start"
                raise TooManyFish.of(
                    f"Replicate {cursor['replicate']} would have",
                    needed,
                    when,
                    self.limits.max_fish,
                )
            else:
                cursor["needed"] = 0
                self._resize(needed + needed // 4)
                self._advance(self.plan, self.fish, self.output, 0, 0)
        if (
            not self.plan.limits[0]["first_year"]
            <= cursor["year"]
            <= self.plan.limits[0]["last_year"]
        ):
            self._begin_epoch()
        room = int(cursor["pooled"] + cursor["living"])
        if self.output.saved_ends.size and room > len(self.output.saved_length):
            self.limits.reserve(64 * room)
            length = _extended(self.output.saved_length, (2 * room,))
            traits = _extended(self.output.saved_traits, (2 * room * bool(self.fish.traits.size),))
            self.output = self.output._replace(saved_length=length, saved_traits=traits)

    def take_logs(self) -> Logs:
        """Return what was logged since the last call. It holds until `advance`."""
        output, seen, left = self.output, self.cursor["history_rows"], self.cursor["exit_rows"]
        self.cursor["history_rows"] = self.cursor["exit_rows"] = 0
        return Logs(output.history[:seen], output.exits[:left], output.exit_genes[:left])

    def _begin_epoch(self) -> None:
        year = self.cursor["year"]
        self.plan = next(
            (p for p in self.plans if year <= p.limits[0]["last_year"]), self.plans[-1]
        )
        self.cursor["step"] = 0 if year < 0 else self.plan.limits[0]["first_step"]

    def _share(self) -> None:
        # Threads take small parts in turn, since a tile of females is more work than one of males.
        tiles, threads = int(self.cursor["tiles"]), len(self._helpers)
        size = -(-tiles // (4 * threads))
        starts = iter(range(0, tiles, size))

        def work(own: dict[str, Column]) -> None:
            own["cursor"][:] = self.fish.cursor
            fish = self.fish._replace(**own)
            for start in starts:
                self._work_on_tiles(self.plan, fish, self.output, start, min(start + size, tiles))

        others = [self._pool.submit(work, own) for own in self._helpers[1:]]
        work(self._helpers[0])
        for other in others:
            other.result()

    def _shapes(self, size: int) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return the type and shape of each array that grows with the fish."""
        on, words, recorded = (
            self.program.features,
            self.program.gene_words,
            bool(self.cursor["recorded"]),
        )
        tagged = recorded or "captures" in on
        related, logs = tagged or "genes" in on, (size + self._log_rows) * tagged

        def sized(*features: str) -> int:
            return size * bool(on.intersection(features))

        return {
            "tiles": (layout.TILE, (size // _TILE_SIZE + len(self.fish.runs) + 1,)),
            "length": (np.float32, (2, size)),
            "logs": (np.float32, (size,)),
            "traits": (np.uint32, (2, sized("traits"))),
            "tags": (layout.TAG, (2, size * tagged)),
            "gene_words": (np.uint64, (2, sized("genes"), words)),
            "gone": (np.uint8, (size,)),
            "target": (np.int32, (sized("move", "capacity", "exclusive"),)),
            "order": (np.int32, (size if related else sized("capacity", "exclusive"),)),
            "broods": (np.int32, (3, sized("each_brood"))),
            "parents": (np.int32, (2, size * related)),
            "cumulative": (np.float64, (size * related,)),
            "history": (layout.SIGHTING, (logs,)),
            "exits": (layout.TAG, (logs,)),
            "exit_genes": (np.uint64, (logs, words * (recorded and "genotypes" in on))),
        }

    def _resize(self, capacity: int) -> None:
        capacity = min(capacity, self.limits.max_fish)
        shapes = self._shapes(LANES * (capacity // LANES + len(self.fish.runs) + 2))
        old = {
            name: getattr(self.fish if name in Fish._fields else self.output, name)
            for name in shapes
        }
        wanted = sum(
            np.dtype(kind).itemsize * int(np.prod(shape)) for kind, shape in shapes.values()
        )
        self.limits.reserve(wanted + sum(column.nbytes for column in old.values()))
        new = {
            n: _extended(old[n], shape) if old[n].size else np.zeros(shape, kind)
            for n, (kind, shape) in shapes.items()
        }
        views = {"genes": np.uint8, "gene_labels": np.uint16, "gene_reals": np.float32}
        new |= {name: new["gene_words"].view(kind) for name, kind in views.items()}
        self.output = self.output._replace(
            **{name: new.pop(name) for name in Output._fields if name in new}
        )
        self.fish, self.cursor["capacity"] = self.fish._replace(**new), capacity
        self.limits.reserve(wanted)


def _scratch() -> dict[str, Column]:
    words = np.zeros(BLOCK // 2, np.uint64)
    floats: dict[str, Column] = {
        "singles": np.zeros((5, BLOCK), np.float32),
        "doubles": np.zeros((2, BLOCK)),
    }
    return floats | {"words": words, "halves": words.view(np.int32)}


def _extended(column: Column, shape: tuple[int, ...]) -> Column:
    larger = np.zeros(shape, column.dtype)
    larger[tuple(map(slice, column.shape))] = column
    return larger
