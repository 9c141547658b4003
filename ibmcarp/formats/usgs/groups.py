"""The program's group table, which has a row for each group of fish in each node."""

import math
from functools import cache

from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.findings import Findings

_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male"}
_TRUTH = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


class Groups:
    """The `rows` of the table that belong to the network, each with its node and its kind.

    A kind is a scenario's group: female, male, yy_male or sterile_male. `mesh_width` is the factor
    by which the program multiplies recruits. It is None unless the scenario is built as published.
    """

    def __init__(
        self,
        table: Table,
        rows: list[int],
        nodes: list[str],
        findings: Findings,
        mesh_width: float | None,
    ) -> None:
        self.table = table
        self.rows = rows
        self.as_published = bool(mesh_width)
        self.recruit_factor = mesh_width or 1
        self.has_sexes = table.has("groupSex")
        self._findings = findings
        self._numbers = cache(table.numbers)
        if len(rows) == len(table):
            self.nodes = table.names("node", nodes)
        else:
            self.nodes = table.text("node")  # Other networks' rows have other nodes.
        self.kinds = {row: self._kind(row) for row in rows}
        self.row_of = self._rows_by_node_and_kind()
        self._require_the_same_kinds(nodes)

    def value(self, row: int, column: str) -> float:
        """Return a cell of a column that has a number in every row."""
        return float(self._numbers(column)[row])

    def sparse_value(self, row: int, column: str) -> float:
        """Return a cell of a column that can be empty in other rows."""
        cell = self.table.text(column)[row]
        return self.table.number(cell, row, column)

    def sdlog(self, row: int, column: str) -> float:
        """Return the sd of log length. By the paper, a value over 1 stands for its logarithm."""
        value = self.sparse_value(row, column)
        if value <= 1:
            return value
        problem = f"the program takes {value:g} as the sd of log length"
        if self.as_published:
            self.warn(row, column, f"{problem}. So does this scenario.")
            return value
        source = "Table 1 of the paper gives log 2 for sigmaJ = 2"
        self.warn(row, column, f"{problem}. {source}, so log({value:g}) is used.")
        return math.log(value)

    def warn(self, row: int, column: str, text: str) -> None:
        self._findings.add(self.table, row, column, text)

    def _kind(self, row: int) -> str:
        if not self.has_sexes:
            return "female"
        table = self.table
        sex = table.names("groupSex", _SEXES)[row]
        lays_eggs = table.names("recruitmentGroup", _TRUTH)[row]
        if lays_eggs != (sex == "female"):
            problem = "here every female group lays eggs and no male group does"
            table.fail(row, "recruitmentGroup", f"{problem}. Make it TRUE for females alone")

        if self._is_sterile(row, sex):
            if "yy" in table.text("groupName")[row].casefold():
                problem = "the name says YY, but a viability of 0 makes these sterile males."
                self.warn(row, "groupName", problem)
            return "sterile_male"

        is_yy = (
            table.has("impactOnFemales")
            and sex == "male"
            and self.value(row, "impactOnFemales") == 0
        )
        if is_yy:
            difference = (
                "in the program, YY males add sons and take no daughters away. "
                "Here the eggs that they sire are sons in place of daughters."
            )
            self.warn(row, "impactOnFemales", difference)
            return "yy_male"
        return sex

    def _is_sterile(self, row: int, sex: str) -> bool:
        column = "recruitmentViability"
        if not self.table.has(column):
            return False
        viability = self.value(row, column)
        if viability == 1:
            return False
        if viability != 0 or sex == "female":
            self.table.fail(row, column, "fish are fertile or, if male, sterile. Give 1 or 0")
        return True

    def _rows_by_node_and_kind(self) -> dict[tuple[str, str], int]:
        row_of = {}
        for row in self.rows:
            node = self.nodes[row]
            kind = self.kinds[row]
            if (node, kind) in row_of:
                problem = f"{node} has a second {kind} group. A node can have one of each kind"
                self.table.fail(row, "groupName", problem)
            row_of[node, kind] = row
        return row_of

    def _require_the_same_kinds(self, nodes: list[str]) -> None:
        kinds = sorted({"female", *self.kinds.values()})
        for node in nodes:
            for kind in kinds:
                if (node, kind) not in self.row_of:
                    problem = f"{node} has no {kind} group. Give every node the same groups"
                    self.table.fail(None, "node", problem)
