"""The program's group table, as vital rates, initial fish and releases."""

import math
import re
from collections import Counter, defaultdict
from functools import cache
from typing import Any

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.network import Entry, Warn
from ibmcarp.toml_text import value_text

_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_BY_GROUP = ("weight", "survival", "growth")
_OF_MOTHERS = ("spawning", "eggs", "egg_survival", "density", "recruit_length", "female_fraction")


class Groups:
    """`width` is the mesh width by which the program multiplies recruits, or None not to."""

    def __init__(
        self, table: Table, rows: list[int], nodes: list[str], warn: Warn, width: float | None
    ) -> None:
        self.table = table
        self.rows = rows
        self.warn = warn
        self.width = width
        self._column = cache(table.numbers)
        self.sexed = table.has("groupSex")
        self.nodes = table.names("node", nodes) if len(rows) == len(table) else table.text("node")
        self.kinds = {row: self._kind(row) for row in rows}
        self.row_of: dict[tuple[str, str], int] = {}
        for row in rows:
            if self.row_of.setdefault((self.nodes[row], self.kinds[row]), row) != row:
                table.fail(
                    row,
                    "groupName",
                    f"{self.nodes[row]} has a second {self.kinds[row]} group. A node can have one of each kind",
                )
        for node in nodes:
            for kind in {"female", *self.kinds.values()}.difference(
                k for n, k in self.row_of if n == node
            ):
                table.fail(
                    None, "node", f"{node} has no {kind} group. Give every node the same groups"
                )

    def at(self, row: int, column: str) -> float:
        return float(self._column(column)[row])

    def _kind(self, row: int) -> str:
        table = self.table
        if not self.sexed:
            return "female"
        sex = table.names(
            "groupSex", {"female": "female", "f": "female", "male": "male", "m": "male"}
        )[row]
        if table.names("recruitmentGroup", _TRUTH)[row] != (sex == "female"):
            table.fail(
                row,
                "recruitmentGroup",
                "here every female group lays eggs and no male group does. Make it TRUE for females alone",
            )
        if (
            table.has("recruitmentViability")
            and (viability := self.at(row, "recruitmentViability")) != 1
        ):
            if viability != 0 or sex == "female":
                table.fail(
                    row,
                    "recruitmentViability",
                    "fish are fertile or, if male, sterile. Give 1 or 0",
                )
            if "yy" in table.text("groupName")[row].casefold():
                self.warn(
                    table,
                    row,
                    "groupName",
                    "the name says YY, but a viability of 0 makes these sterile males.",
                )
            return "sterile_male"
        if table.has("impactOnFemales") and sex == "male" and self.at(row, "impactOnFemales") == 0:
            self.warn(
                table,
                row,
                "impactOnFemales",
                "in the program, YY males add sons and take no daughters away. "
                "Here the eggs that they sire are sons in place of daughters.",
            )
            return "yy_male"
        return sex

    def _sdlog(self, row: int, column: str) -> float:
        value = self.table.number(self.table.text(column)[row], row, column)
        if value <= 1:
            return value
        source = "Table 1 of the paper gives log 2 for sigmaJ = 2"
        did = "So does this scenario." if self.width else f"{source}, so log({value:g}) is used."
        self.warn(
            self.table, row, column, f"the program takes {value:g} as the sd of log length. {did}"
        )
        return value if self.width else math.log(value)

    def _rates(self, row: int) -> Entry:
        def of(**columns: str) -> Entry:
            return {key: self.at(row, column) for key, column in columns.items()}

        rates: Entry = {
            "weight": {"form": "log10_linear"} | of(intercept="alphaLW", slope="betaLW"),
            "survival": {"form": "logistic"}
            | of(min="minS", max="maxS", midpoint="alphaS", slope="betaS"),
            "growth": {"form": "walford"} | of(asymptote="aG", rate="kG", sd="sigmaG"),
        }
        if self.kinds[row] != "female":
            return rates
        shares = self._shares(row)
        if self.at(row, "densityB") >= 1:
            self.warn(
                self.table,
                row,
                "densityB",
                f"a rate of {self.at(row, 'densityB'):g} ends all recruitment here. "
                f"Was {1 / self.at(row, 'densityB'):g} meant? It is kept as given.",
            )
        return rates | {
            "spawning": {"form": "logistic"}
            | of(min="minR", max="maxR", midpoint="alphaR", slope="betaR"),
            "eggs": {"form": "per_weight"} | of(rate="eggPerkg"),
            "egg_survival": self.at(row, "eggTransition") * sum(shares) * (self.width or 1),
            "density": {"form": "exponential", "on": "biomass"} | of(a="densityA", b="densityB"),
            "recruit_length": {
                "form": "lognormal",
                "median": self.at(row, "muJ"),
                "sdlog": self._sdlog(row, "sigmaJ"),
            },
            "female_fraction": shares[0] / sum(shares) if sum(shares) else 0.5,
        }

    def _shares(self, row: int) -> list[float]:
        """Return the shares of a node's recruits that are female and male."""
        male = self.row_of.get((self.nodes[row], "male"))
        if male is None:
            return [self.at(row, "recruitmentProportion") if self.sexed else 1.0, 0.0]
        columns = "alphaS betaS minS maxS alphaLW betaLW eggTransition eggPerkg"
        columns += " muJ sigmaJ alphaR betaR minR maxR densityA densityB"
        for column in (c for c in columns.split() if self.at(male, c) != self.at(row, c)):
            problem = (
                "the program reckons male recruits from this value, which differs from the females'"
            )
            if self.width:
                self.table.fail(
                    male,
                    column,
                    f"{problem}. That cannot be built as published; leave out --as-published",
                )
            self.warn(
                self.table,
                male,
                column,
                f"{problem}. Here all recruits follow their mothers' rates.",
            )
        return [self.at(row, "recruitmentProportion"), self.at(male, "recruitmentProportion")]

    def life(self) -> tuple[Entry, list[Entry]]:
        """Return the commonest value of each rate, and overrides for the rest."""
        rates = {row: self._rates(row) for row in self.rows}
        life = {}
        for key in _BY_GROUP + _OF_MOTHERS:
            values = [own[key] for own in rates.values() if key in own]
            commonest = Counter(map(value_text, values)).most_common(1)[0][0]
            life[key] = next(value for value in values if value_text(value) == commonest)
        places = defaultdict(list)
        changes = {}
        for row, own in rates.items():
            for keys, group in (
                (_BY_GROUP, self.kinds[row] if self.sexed else None),
                (_OF_MOTHERS, None),
            ):
                change = {
                    key: _difference(own[key], life[key])
                    for key in keys
                    if own.get(key, life[key]) != life[key]
                }
                if change:
                    changes[label := value_text([group, change])] = (
                        {"group": group} if group else {}
                    ) | change
                    places[label].append(self.nodes[row])
        unmated = not self.sexed or self.width or "male" not in self.kinds.values()
        return life | ({"mating": "none"} if unmated else {}), [
            {"node": places[k]} | change for k, change in changes.items()
        ]

    def initial(self) -> list[Entry]:
        counts = self.table.wholes("popSize0")
        return [
            self._stocking(row, int(counts[row]), self.at(row, "initMean"), self.at(row, "initS"))
            for row in self.rows
            if counts[row]
        ]

    def releases(self, periods: dict[str, str]) -> list[Entry]:
        table = self.table
        entries = []
        for row in (
            r
            for r in self.rows
            if table.has("stocking") and not is_missing(table.text("stocking")[r])
        ):
            parts = re.split(r"\s*[,;]\s*", table.text("stocking")[row])
            if (
                len(parts) != 3
                or not all(re.fullmatch("[0-9]{1,15}", part) for part in parts)
                or int(parts[1]) >= int(parts[2])
            ):
                table.fail(row, "stocking", 'give None, or "number, first year, end year"')
            problem = "the program's last version ignores this cell in favour of fixed values"
            if self.width:
                table.fail(
                    row,
                    "stocking",
                    f"{problem}, so it cannot be built as published. Leave out --as-published",
                )
            self.warn(table, row, "stocking", f"{problem}. The cell is used here.")
            median = table.number(table.text("muS")[row], row, "muS")
            timing: Entry = {"first_year": int(parts[1]), "last_year": int(parts[2]) - 1}
            timing |= {"season": periods[self.nodes[row]]} if periods else {}
            entries.append(
                self._stocking(row, int(parts[0]), median, self._sdlog(row, "sigmaS")) | timing
            )
        return entries

    def _stocking(self, row: int, count: int, median: float, sdlog: float) -> Entry:
        length = {"form": "lognormal", "median": median, "sdlog": sdlog}
        return {"node": self.nodes[row], "group": self.kinds[row], "count": count, "length": length}


def _difference(value: Any, common: Any) -> Any:
    return {k: v for k, v in value.items() if v != common[k]} if isinstance(value, dict) else value
