"""The tables that a scenario file names. They are read into its keys, so that it stands alone."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ibmcarp.errors import InputError
from ibmcarp.formats.genes.frequencies import FREQUENCY, FrequencyTable
from ibmcarp.formats.genes.genotypes import GenotypeTable
from ibmcarp.formats.genes.layouts import read_genotypes
from ibmcarp.formats.genes.sources import GeneTable, with_tables
from ibmcarp.formats.readers import Entry, Readers, require_no_more_keys
from ibmcarp.formats.reading import Reading
from ipmref.scenario import Fault, Key


class LinkedTables:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._positions: dict[Key, list[int]] = {}  # where each entry of a list was written
        self._failed: list[Key] = []
        self.readings: list[Reading] = []

    def resolve(self, raw: dict[str, Any]) -> list[Fault]:
        """Replace each reference to a file, in place, and return the faults in those files."""
        self._read = Readers(self._folder, raw)
        self._faults = list[Fault]()
        self._replace(raw, "nodes", ("nodes",), self._read.node_names)
        if self._failed:
            return self._faults
        self._replace(
            raw.get("environment"), "recruitment", ("environment", "recruitment"), self._read.series
        )
        self._curves(raw.get("life"), ("life",))
        expanders: dict[str, Any] = {
            "initial": {"file": partial(self._read.fish, is_release=False)},
            "release": {
                "by_year": partial(self._read.by_year, "count"),
                "file": partial(self._read.fish, is_release=True),
            },
            "harvest": {"by_year": partial(self._read.by_year, "rate")},
            "mortality": {"by_year": partial(self._read.by_year, "rate")},
            "move": {"file": self._read.routes},
            "distance": {"file": self._read.distances},
            "change": {"by_year": self._read.changes},
        }
        for name in (*expanders, "override", "barrier", "capture", "disperse", "homing"):
            if isinstance(raw.get(name), list):
                raw[name] = self._expand((name,), raw[name], expanders.get(name, {}))
        if isinstance(genetics := raw.get("genetics"), dict) and isinstance(
            genetics.get("source"), list
        ):
            self._attempt(("genetics",), partial(self._gene_sources, genetics))
        return self._faults

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        """For each list in which a table became several entries, where each entry was written."""
        return {
            str(name[0]): tuple(positions)
            for name, positions in self._positions.items()
            if len(name) == 1 and len(set(positions)) < len(positions)
        }

    def traced(self, faults: Iterable[Fault]) -> list[Fault]:
        """Return faults at the keys that the user wrote, less those that a faulty file caused."""
        found = []
        for fault in faults:
            for name, positions in self._positions.items():
                place, *rest = fault.key[len(name) :] or [None]
                if fault.key[: len(name)] == name and isinstance(place, int):
                    fault = fault._replace(key=(*name, positions[place], *rest))
            if not any(fault.key[: len(key)] == key or key == ("nodes",) for key in self._failed):
                found.append(fault)
        return found

    def _attempt(self, key: Key, read: Callable[[], Any]) -> Any:
        self._read.opened.clear()
        try:
            found = read()
            self.readings += self._read.readings()
            return found
        except InputError as error:
            self._faults.append(Fault(key, f"cannot be read: {error}"))
        except ValidationError:
            pass  # [length] has a fault of its own, and comes first.
        self._failed.append(key)
        return None

    def _replace(self, parent: Any, name: str, key: Key, read: Callable[[Entry], Any]) -> None:
        if (
            isinstance(parent, dict)
            and isinstance(parent.get(name), dict)
            and "file" in parent[name]
        ):
            entry = dict(parent[name])
            parent[name] = self._attempt(key, lambda: read(entry)) or parent[name]

    def _curves(self, table: Any, key: Key) -> None:
        for name in list(table) if isinstance(table, dict) else ():
            if name != "by_year":
                self._replace(table, name, (*key, name), partial(self._read.curve, name))

    def _expand(self, name: Key, entries: list[Any], expanders: dict[str, Any]) -> list[Any]:
        expanded = []
        self._positions[name] = []
        for position, entry in enumerate(entries):
            self._curves(entry, (*name, position))
            made = [entry]
            if keys := [key for key in expanders if isinstance(entry, dict) and key in entry]:
                made = (
                    self._attempt((*name, position), partial(expanders[keys[0]], dict(entry))) or []
                )
            expanded += made
            self._positions[name] += [position] * len(made)
        return expanded

    def _gene_sources(self, genetics: Entry) -> None:
        nodes = self._read.names("nodes")
        tables: dict[int, GeneTable] = {}
        for position, source in enumerate(genetics["source"]):
            for kind in ("frequencies", "genotypes"):
                if not (isinstance(source, dict) and isinstance(source.get(kind), dict)):
                    continue
                link = dict(source[kind])
                if "file" not in link or position in tables:
                    raise InputError(
                        f"source[{position}] takes one table, as {kind} = {{ file = ... }}."
                    )
                tables[position] = self._gene_table(kind, link, nodes, "node" in source)
        if tables:
            genetics["source"], self._positions["genetics", "source"] = with_tables(
                genetics, tables
            )

    def _gene_table(self, kind: str, link: Entry, nodes: list[str], has_node: bool) -> GeneTable:
        found: GeneTable
        if kind == "frequencies":
            table = self._read.open(link, "locus", "allele", FREQUENCY, measured=[FREQUENCY])
            found = FrequencyTable(table, nodes)
        else:
            path, choices = self._read.link(link)
            table = read_genotypes(path, choices, link.pop("loci", None))
            self._read.opened.append(table)
            found = GenotypeTable(table, nodes, link.pop("populations", None), pooled=has_node)
        require_no_more_keys(link, ("loci", "populations") if kind == "genotypes" else ())
        if has_node and table.has("node"):
            table.fail(None, "node", "node is given in the scenario too. Keep one")
        return found
