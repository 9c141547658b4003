"""Running consecutive replicates: the Python side of the compiled loop, which owns all memory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ibmcarp.engine import layout
from ibmcarp.engine.layout import BLOCK, LANES, Column, Fish, Output, Plan
from ibmcarp.engine.year import compile_year
from ibmcarp.errors import TooManyFish

_FIRST_CAPACITY = 4096
_LOG_ROWS = 1 << 18

_NO_OUTPUT = Output(
    recruitment=np.zeros((0, 0)),
    census=np.zeros((0, 0, 0), layout.TALLY),
    recorded_years=np.zeros(0, np.bool_),
    history=np.zeros(0, layout.SIGHTING),
    exits=np.zeros(0, layout.TAG),
    measured=np.zeros(0, np.int64),
    size_classes=np.zeros((0, 0, 0, 0), np.int32),
    query=np.zeros(0, layout.QUERY),
    roles=np.zeros(0, layout.ROLE),
    counted=np.zeros((0, 0, 0), np.int64),
    parents=np.zeros(0, np.int64),
    restored_ends=np.zeros((0, 0), np.int64),
    restored_length=np.zeros(0, np.float32),
    restored_traits=np.zeros(0, np.uint32),
    saved_ends=np.zeros((0, 0), np.int64),
    saved_length=np.zeros(0, np.float32),
    saved_traits=np.zeros(0, np.uint32),
)


@dataclass(frozen=True)
class Limits:
    """`reserve` is told the bytes that a chunk is about to hold. It raises to refuse them."""

    max_fish: int
    reserve: Callable[[int], None] = lambda size: None


class Chunk:
    """Simulates `replicates`, a step or many at a time.

    `wanted` replaces the empty arrays of `Output`. Its `recorded_years` turns tracking on.
    """

    def __init__(
        self,
        plan: Plan,
        seed: int,
        replicates: range,
        *,
        limits: Limits,
        **wanted: Column,
    ) -> None:
        self.plan, self.limits = plan, limits
        cursor = np.zeros(1, layout.CURSOR)
        self.cursor = cursor[0]
        cursor["seed"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        cursor["tracked"] = "recorded_years" in wanted
        self.fish = Fish(
            cursor=cursor,
            runs=np.zeros(plan.rates.shape[1], layout.RUN),
            stock=np.zeros(plan.nodes.shape[1], layout.STOCK),
            length=np.zeros((2, 0), np.float32),
            traits=np.zeros((2, 0), np.uint32),
            gone=np.zeros(0, np.uint8),
            target=np.zeros(0, np.int32),
            tags=np.zeros((2, 0), layout.TAG),
            cumulative=np.zeros(0),
            singles=np.zeros((2, BLOCK), np.float32),
            doubles=np.zeros((2, BLOCK)),
        )
        self.output = _NO_OUTPUT._replace(**wanted)
        self.restart(replicates, range(-1, plan.limits[0]["years"]))
        self._resize(_FIRST_CAPACITY)
        self.plan, self._advance = compile_year(plan, self.fish, self.output)

    def restart(self, replicates: range, years: range, **wanted: Column) -> None:
        """Begin other replicates in the same columns. Year -1 brings in the initial fish."""
        cursor, self.output = self.cursor, self.output._replace(**wanted)
        cursor["replicate"], cursor["rows"] = replicates.start, len(replicates)
        cursor["row"] = cursor["pooled"] = 0
        cursor["year"] = cursor["start_year"] = years.start
        cursor["stop_year"] = years.stop
        cursor["step"] = 0 if years.start < 0 else self.plan.limits[0]["first_step"]

    @property
    def done(self) -> bool:
        return bool(self.cursor["row"] == self.cursor["rows"])

    @property
    def share_done(self) -> float:
        part = max(self.cursor["year"], 0) / self.plan.limits[0]["years"]
        return float((self.cursor["row"] + part) / self.cursor["rows"])

    @property
    def logs_are_full(self) -> bool:
        return bool(max(self.cursor["history_rows"], self.cursor["exit_rows"]) >= _LOG_ROWS)

    @property
    def next_step(self) -> tuple[layout.Process, int, int]:
        """The process, season and year of the step that is to run next."""
        step = self.plan.steps[self.cursor["step"]]
        return layout.Process(step["process"]), int(step["season"]), int(self.cursor["year"])

    def fish_of(self, run: int) -> tuple[Column, Column]:
        """Return a run's lengths, and which of its fish are not marked for removal."""
        start = self.fish.runs["start"][run]
        here = slice(start, start + self.fish.runs["count"][run])
        length = self.fish.length[self.cursor["side"], here]
        return length.astype(np.float64), self.fish.gone[here] == layout.ALIVE

    def advance(self, budget: int) -> None:
        """Run at least one step. Stop after about `budget` fish, or when the logs are full."""
        self._advance(self.plan, self.fish, self.output, budget)
        while needed := int(self.cursor["needed"]):
            if needed > self.limits.max_fish:
                raise TooManyFish(self._too_many(needed))
            self.cursor["needed"] = 0
            self._resize(needed + needed // 2)
            self._advance(self.plan, self.fish, self.output, 0)
        room = int(self.cursor["pooled"] + self.cursor["living"])
        if self.output.saved_ends.size and room > len(self.output.saved_length):
            self.limits.reserve(64 * room)
            saved = self.output.saved_length, self.output.saved_traits
            length, traits = (_extended(column, 2 * room) for column in saved)
            traits = traits[: len(traits) * self.plan.limits[0]["has_traits"]]
            self.output = self.output._replace(saved_length=length, saved_traits=traits)

    def take_logs(self) -> tuple[Column, Column]:
        """Return the history and exit rows since the last call. They hold until `advance`."""
        history = self.output.history[: self.cursor["history_rows"]]
        exits = self.output.exits[: self.cursor["exit_rows"]]
        self.cursor["history_rows"] = self.cursor["exit_rows"] = 0
        return history, exits

    def _too_many(self, needed: int) -> str:
        year = self.cursor["year"]
        return (
            f"Replicate {self.cursor['replicate']} would have {needed:,} fish "
            f"{f'in year {year}' if year >= 0 else 'at the start'}, over the limit of "
            f"{self.limits.max_fish:,}. Check the scenario's density effect and counts, "
            "or raise the limit with --max-fish (max_fish in Python)."
        )

    def _resize(self, capacity: int) -> None:
        fish, output, cursor = self.fish, self.output, self.cursor
        capacity = min(capacity, self.limits.max_fish)
        size = LANES * (capacity // LANES + len(fish.runs) + 2)
        tracked = size if cursor["tracked"] else 0
        log_rows = tracked and tracked + _LOG_ROWS
        sizes = {"length": size, "gone": size, "tags": tracked, "cumulative": tracked}
        sizes |= {"target": size if len(self.plan.routes) else 0}
        sizes |= {"traits": size if self.plan.limits[0]["has_traits"] else 0}
        sizes |= {"history": log_rows, "exits": log_rows}
        old = {name: getattr(fish if name in Fish._fields else output, name) for name in sizes}
        held = sum(column.nbytes for column in old.values())
        wanted = sum(sizes[name] * column.itemsize * column.ndim for name, column in old.items())
        self.limits.reserve(held + wanted)
        new = {name: _extended(column, sizes[name]) for name, column in old.items()}
        self.output = output._replace(history=new.pop("history"), exits=new.pop("exits"))
        self.fish = fish._replace(**new)
        cursor["capacity"] = capacity
        self.limits.reserve(wanted)


def _extended(column: Column, size: int) -> Column:
    larger = np.zeros((*column.shape[:-1], size), column.dtype)
    larger[..., : column.shape[-1]] = column
    return larger
