"""Adding to a generated scenario: fisheries, surveys, conditions, costs, draws and a natural start."""

import re
from typing import Any

from ibmcarp import Scenario
from ipmref import NoExpectation, ScenarioError
from ipmref.internal import Grid, stable_fish
from ipmref.resolved import resolve
from ipmref.scenario import MANAGEMENT
from validation.generated.values import Keys, Values

_TIMED = (
    *("release", "harvest", "mortality", "capture", "survey", "settle"),
    *("move", "barrier", "disperse", "homing"),
)
# A test of the fish has no expectation where they are near its threshold, so these never are.
_SURE_CONDITIONS = ("year != 1", "year >= 2", "N < 1e9", "N > 1e9 | year == 2")
_CHANCY_CONDITIONS = ("N > 60", "years_since(seen) < 1", "seen > 4")
_YEAR = re.compile(r"(?<![\w.])year(?![\w.])")


def with_programme(keys: Keys, seed: int) -> Keys:
    return _Rewriter(keys, seed).rewritten()


def in_calendar_years(keys: Keys, start: int) -> Keys:
    """Return the same scenario, with census 0 in the year `start`."""

    def shifted(value: Any, name: str = "") -> Any:
        if name in ("first_year", "last_year", "start_year") and value is not None:
            return value + start
        if isinstance(value, dict):
            return {key: shifted(item, key) for key, item in value.items()}
        if isinstance(value, list):
            return [shifted(item, name) for item in value]
        if isinstance(value, str) and name not in ("name", "season"):
            return _YEAR.sub(f"(year - {start})", value)
        return value

    return {**shifted(keys), "calendar_start": start}


class _Rewriter:
    def __init__(self, keys: Keys, seed: int) -> None:
        self.keys = keys
        self.draw = Values(f"programme {seed}")
        self.seasons = [season["name"] for season in keys["season"]]
        self.groups = sorted({entry["group"] for entry in keys["initial"]})

    def rewritten(self) -> Keys:
        draw = self.draw
        keys = self.keys
        if draw.often(0.3):
            m = draw.between(0.1, 0.5)
            keys["life"]["survival"] = {"form": "instantaneous", "m": m}
            keys["life"]["survival"] |= draw.optional(0.3, scale=0.95)
        if draw.often(0.5):
            self._stable_start()
        keys["survey"] = [self._survey(name) for name in ("seen", "netted")[: draw.randint(0, 2)]]
        keys["harvest"] += [self._fishery() for _ in range(draw.randint(0, 3))]
        if draw.often(0.5):
            keys["release"].append(self._responsive_release())
        for entry in (*keys["release"], *keys.get("barrier", ())):
            entry |= draw.optional(0.6, cost=draw.between(0.5, 9))
        self._conditions()
        if draw.often(0.5):
            keys["uncertain"] = self._uncertain()
        if draw.often(0.4):
            return in_calendar_years(keys, draw.choice([1, 1999, 2025]))
        return keys

    def _where_and_when(self) -> Keys:
        draw = self.draw
        nodes = draw.some(self.keys["nodes"])
        chosen = draw.optional(0.4, node=nodes, group=draw.some(self.groups))
        return chosen | draw.optional(0.3, first_year=1, last_year=2)

    def _curve(self, low: float, high: float) -> Any:
        if self.keys["length"]["min"] < 0:  # Some forms take a power of length.
            return f"{high} * plogis(z, 40, 15)"
        return self.draw.curve(low, high)

    def _survey(self, name: str) -> Keys:
        draw = self.draw
        survey = {"name": name, "probability": self._curve(0.05, 0.6)}
        survey |= {"season": draw.some(self.seasons)} | draw.optional(0.5, cost=30)
        return survey | self._where_and_when()

    def _fishery(self) -> Keys:
        draw = self.draw
        entry = {"season": draw.some(self.seasons)} | self._where_and_when()
        entry |= draw.optional(0.6, selectivity=self._curve(0.1, 1), cost=draw.between(5, 50))
        if draw.often(0.5):
            efforts = [draw.between(0.05, 0.4), "0.3 * N / (N + 100)"]
            if self.keys["survey"]:
                efforts.append("0.3 * seen / (seen + 20)")
            return entry | {"f": draw.choice(efforts)}
        amount = draw.choice([draw.between(2, 15), "3 + year"])
        quota = {draw.choice(["fish", "biomass"]): amount}
        return entry | {"quota": quota} | draw.optional(0.8, max_f=draw.between(0.2, 1))

    def _responsive_release(self) -> Keys:
        draw = self.draw
        counts = ["0.1 * N"]
        if self.keys["survey"]:
            counts.append("0.4 * seen")
        return {
            "node": draw.some(self.keys["nodes"]),
            "group": draw.choice(self.groups),
            "count": draw.choice(counts),
            "length": draw.stocked_length(),
            "season": draw.some(self.seasons),
        }

    def _conditions(self) -> None:
        draw = self.draw
        conditions = list(_SURE_CONDITIONS)
        if self.keys["survey"] and draw.often(0.3):
            conditions = list(_CHANCY_CONDITIONS)
            self.keys["survey"][0]["when"] = "years_since(seen) < 3"  # The IPM then refuses it.
        has_stable_start = "state" in self.keys["initial"][-1]
        for table in (
            MANAGEMENT if has_stable_start else _TIMED
        ):  # Its structure is to stay as it is.
            for entry in self.keys.get(table, ()):
                if draw.often(0.25):
                    when = draw.choice(conditions)
                    entry.setdefault("when", "year != 2" if table == "barrier" else when)

    def _stable_start(self) -> None:
        """Many random life histories have no stable structure, or no IPM to find it."""
        draw = self.draw
        start = {"state": "stable", "count": draw.randint(50, 200)}
        start |= draw.optional(0.3, node=draw.some(self.keys["nodes"]))
        initial = [*self.keys["initial"], start]
        resolved = resolve(Scenario(**self.keys | {"initial": initial}))
        if resolved.reads_stock:  # Each search could take a minute.
            return
        try:
            stable_fish(resolved, Grid(resolved))
        except (NoExpectation, ScenarioError):
            return
        self.keys["initial"] = initial

    def _uncertain(self) -> list[Keys]:
        """Each number is drawn at or below its written value, so that every chance stays one."""
        draw = self.draw
        keys = self.keys
        numbers = {f"life.{rate}.scale": 0.7 for rate in ("survival", "spawning", "eggs")}
        if isinstance(keys["life"]["egg_survival"], float):
            numbers["life.egg_survival"] = keys["life"]["egg_survival"]
        if "parameters" in keys:
            numbers["parameters.slope"] = keys["parameters"]["slope"]
        for position, harvest in enumerate(keys["harvest"]):
            if isinstance(harvest.get("f"), float):
                numbers[f"harvest[{position}].f"] = harvest["f"]
            if "cost" in harvest:
                numbers[f"harvest[{position}].cost"] = harvest["cost"]
            for measure, amount in harvest.get("quota", {}).items():
                if isinstance(amount, float):
                    numbers[f"harvest[{position}].quota.{measure}"] = amount
        if keys["survey"]:
            numbers["survey[0].probability.scale"] = 0.7

        chosen = draw.sample(sorted(numbers), draw.randint(1, min(len(numbers), 4)))
        joint = draw.randint(0, len(chosen))
        entries = [{"key": key, "distribution": self._law(numbers[key])} for key in chosen[joint:]]
        values = {}
        for key in chosen[:joint]:
            values[key] = [numbers[key] * draw.between(0.7, 1) for _ in range(5)]
        if values:
            entries.append({"values": values})
        return entries

    def _law(self, most: float) -> Keys:
        form = self.draw.choice(["uniform", "normal", "lognormal", "beta"])
        ends = {"min": 0.6 * most, "max": most}
        if form == "uniform":
            return {"form": form} | ends
        return {"form": form, "mean": 0.85 * most, "sd": 0.08 * most} | ends
