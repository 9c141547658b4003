"""The tables that a scenario file names. They are read into its keys, so that it stands alone."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from ibmcarp.errors import InputError
from ibmcarp.formats.by_year import read_yearly_changes, read_yearly_counts, read_yearly_rates
from ibmcarp.formats.draws import read_draws
from ibmcarp.formats.genes.frequencies import FREQUENCY, FrequencyTable
from ibmcarp.formats.genes.genotypes import GenotypeTable
from ibmcarp.formats.genes.layouts import read_genotypes
from ibmcarp.formats.genes.sources import GeneTable, with_tables
from ibmcarp.formats.opener import Entry, Opener, require_no_more_keys
from ibmcarp.formats.readers import read_curve, read_distances, read_fish, read_nodes, read_series
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.routes import read_routes
from ibmcarp.formats.year_effects import read_year_effects
from ipmref.scenario import (
    Fault,
    Key,
    drawn_keys,
    entries_with_keys,
    key_text,
    parse_key,
    renamed,
    repoint,
)

T = TypeVar("T")
EntryReader = Callable[[Opener, Entry], list[Entry]]

# For each list of entries, the keys that can name a table, and what turns that into entries. The
# first key that an entry has decides. An entry of any of these lists can also have a curve in a table.
_READERS: dict[str, dict[str, EntryReader]] = {
    "initial": {"file": partial(read_fish, is_release=False)},
    "release": {"by_year": read_yearly_counts, "file": partial(read_fish, is_release=True)},
    "harvest": {"by_year": read_yearly_rates},
    "mortality": {"by_year": read_yearly_rates},
    "move": {"file": read_routes},
    "distance": {"file": read_distances},
    "change": {"by_year": read_yearly_changes},
    "uncertain": {"file": read_draws},
    "override": {},
    "barrier": {},
    "capture": {},
    "survey": {},
    "disperse": {},
    "homing": {},
}


class LinkedTables:
    """The tables of the scenario `raw`, whose file is in `folder`."""

    def __init__(self, folder: Path, raw: Entry) -> None:
        self._raw = raw
        self._opener = Opener(folder, raw)
        self._positions: dict[Key, list[int]] = {}  # where each entry of a list was written
        self._faults: list[Fault] = []
        self._failed: list[Key] = []  # the keys whose tables could not be read
        self.readings: list[Reading] = []

    def resolve(self) -> list[Fault]:
        """Replace each reference to a file, in place, and return the faults in those files."""
        raw = self._raw
        self._replace(raw, (), "nodes", partial(read_nodes, self._opener))
        if self._failed:
            return self._faults

        series = partial(read_series, self._opener)
        self._replace(raw.get("environment"), ("environment",), "recruitment", series)
        effects = partial(read_year_effects, self._opener)
        self._replace(raw.get("environment"), ("environment",), "year_effects", effects)
        self._replace_curves(raw.get("life"), ("life",))
        for name in _READERS:
            if isinstance(raw.get(name), list):
                raw[name] = self._expanded(name, raw[name])

        genetics = raw.get("genetics")
        if isinstance(genetics, dict) and isinstance(genetics.get("source"), list):
            self._attempt(("genetics",), self._replace_gene_sources, genetics)
        return self._faults

    def renumber_draws(self) -> list[Fault]:
        """Point each drawn key at its entry, which tables that were read into its list can move."""
        entries = self._raw.get("uncertain")
        if not isinstance(entries, list):
            return []
        faults = []
        for position, entry in enumerate(entries):
            names = {}
            for text in drawn_keys(entry):
                try:
                    names[text] = self._renumbered(text)
                except InputError as error:
                    names[text] = text
                    faults.append(Fault(("uncertain", position), f"draws {text}, {error}"))
            entries[position] = renamed(entry, names)
        return faults

    def renumber_keys(self) -> list[Fault]:
        """Do so for the key of each change and varying number, and return notes on them."""
        notes = []
        for place, entry in entries_with_keys(self._raw):
            first, *others = self._keys_now(entry["key"])
            repoint(place, entry, first)
            if others:
                problem = (
                    f"reaches just the first of the {len(others) + 1:,} entries that were read from "
                    "one table. To reach them all, use a curve's scale with no position, or a parameter."
                )
                notes.append(Fault(self._as_written((*place, "key")), problem))
        return notes

    def _renumbered(self, text: str) -> str:
        first, *others = self._keys_now(text)
        if others:
            raise InputError(
                f"and a table has made {len(others) + 1:,} entries of that one. Write the number as a "
                "formula of a parameter and draw that, or draw a curve's scale with no position."
            )
        return first

    def _keys_now(self, text: str) -> list[str]:
        """Return a key as it is in each of the entries that its own has become."""
        table, *rest = parse_key(text)
        if not rest or not isinstance(rest[0], int):
            return [text]
        written = self._positions.get((table,), [])
        now = [position for position, own in enumerate(written) if own == rest[0]]
        if now in ([], [rest[0]]):
            return [text]
        return [key_text((table, position, *rest[1:])) for position in now]

    @property
    def pieces(self) -> dict[str, tuple[int, ...]]:
        """For each list in which a table became several entries, where each entry was written."""
        pieces = {}
        for key, positions in self._positions.items():
            has_repeats = len(set(positions)) < len(positions)
            if len(key) == 1 and has_repeats:
                pieces[str(key[0])] = tuple(positions)
        return pieces

    def traced(self, faults: Iterable[Fault]) -> list[Fault]:
        """Return faults at the keys that the user wrote, less those that a faulty file caused."""
        if ("nodes",) in self._failed:
            return []
        found = []
        for fault in faults:
            key = self._as_written(fault.key)
            if not any(_starts_with(key, failed) for failed in self._failed):
                found.append(fault._replace(key=key))
        return found

    def _as_written(self, key: Key) -> Key:
        """Return a key with the position that its entry had before tables were read into the list."""
        for list_key, positions in self._positions.items():
            if len(key) > len(list_key) and _starts_with(key, list_key):
                position, *rest = key[len(list_key) :]
                if isinstance(position, int):
                    return (*list_key, positions[position], *rest)
        return key

    def _attempt(self, key: Key, read: Callable[[Entry], T], entry: Entry) -> T | None:
        """Return `read(entry)`, and keep the accounts of its tables. Or note its fault at `key`."""
        self._opener.opened.clear()
        try:
            found = read(entry)
            self.readings += self._opener.readings()
            return found
        except InputError as error:
            self._faults.append(Fault(key, f"cannot be read: {error}"))
        except ValidationError:
            pass  # [length] has a fault of its own, and comes first.
        self._failed.append(key)
        return None

    def _replace(
        self, parent: object, parent_key: Key, name: str, read: Callable[[Entry], object]
    ) -> None:
        """If `parent[name]` is { file = ... }, put what is read from that file in its place."""
        if not isinstance(parent, dict):
            return
        link = parent.get(name)
        if isinstance(link, dict) and "file" in link:
            found = self._attempt((*parent_key, name), read, dict(link))
            if found:
                parent[name] = found

    def _replace_curves(self, parent: object, parent_key: Key) -> None:
        if not isinstance(parent, dict):
            return
        for name in list(parent):
            if name not in ("by_year", "values", "columns"):
                rate = name
                if name == "value" and isinstance(parent.get("key"), str):  # of a [[change]]
                    rate = parent["key"].rpartition(".")[2].strip()
                self._replace(
                    parent, parent_key, name, partial(read_curve, self._opener, name, rate)
                )

    def _expanded(self, name: str, entries: list[object]) -> list[object]:
        """Return the list `name`, with the entries of each table in place of the one that names it."""
        expanded: list[object] = []
        positions = []
        for position, entry in enumerate(entries):
            self._replace_curves(entry, (name, position))
            if (name, position, "value") in self._failed:  # A change's faults stand at its entry.
                self._failed.append((name, position))
            for made in self._entries_for(name, position, entry):
                expanded.append(made)
                positions.append(position)
        self._positions[(name,)] = positions
        return expanded

    def _entries_for(self, name: str, position: int, entry: object) -> Iterable[object]:
        """Return the entries that one stands for: itself, its table's, or none if that is faulty."""
        if isinstance(entry, dict):
            for naming_key, reader in _READERS[name].items():
                if naming_key in entry:
                    read = partial(reader, self._opener)
                    return self._attempt((name, position), read, dict(entry)) or []
        return [entry]

    def _replace_gene_sources(self, genetics: Entry) -> None:
        tables: dict[int, GeneTable] = {}
        for position, source in enumerate(genetics["source"]):
            if not isinstance(source, dict):
                continue
            for kind in ("frequencies", "genotypes"):
                link = source.get(kind)
                if not isinstance(link, dict):
                    continue
                if "file" not in link or position in tables:
                    raise InputError(
                        f"source[{position}] takes one table, as {kind} = {{ file = ... }}."
                    )
                tables[position] = self._gene_table(kind, dict(link), has_node="node" in source)
        if tables:
            sources, positions = with_tables(genetics, tables)
            genetics["source"] = sources
            self._positions["genetics", "source"] = positions

    def _gene_table(self, kind: str, link: Entry, *, has_node: bool) -> GeneTable:
        opener = self._opener
        found: GeneTable
        if kind == "frequencies":
            table = opener.open(
                link, "locus", "allele", FREQUENCY, measured=[FREQUENCY], of_pairs=True
            )
            found = FrequencyTable(table, opener.nodes)
            require_no_more_keys(link)
        else:
            path, choices = opener.take_link(link)
            locus_count = link.pop("loci", None)
            populations = link.pop("populations", None)
            table = read_genotypes(path, choices, locus_count)
            opener.opened.append(table)
            found = GenotypeTable(table, opener.nodes, populations, pooled=has_node)
            require_no_more_keys(link, ("loci", "populations"))
        if has_node and table.has("node"):
            table.fail(None, "node", "node is given in the scenario too. Keep one")
        return found


def _starts_with(key: Key, start: Key) -> bool:
    return key[: len(start)] == start
