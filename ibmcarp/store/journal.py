"""The finished chunks of an unfinished run, so that --resume need not repeat them."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ibmcarp.engine.core.records import Column
from ibmcarp.formats.text import whole_file
from ibmcarp.store.files import part_name
from ipmref.scenario import plain


def digest(*things: Any) -> str:
    """Return a name for some arrays and plain data."""
    found = hashlib.sha256()
    for thing in things:
        found.update(
            thing.tobytes()
            if isinstance(thing, np.ndarray)
            else json.dumps(thing, default=plain).encode()
        )
    return found.hexdigest()[:24]


class Journal:
    """A chunk counts once its file is there, which is after its parts of the streamed tables."""

    def __init__(self, stage: Path) -> None:
        self._stage = stage
        self._folder = stage / "chunks"

    @property
    def has_work(self) -> bool:
        return any(self._folder.glob("*/*.npz"))

    def save(self, batch: str, replicates: range, outputs: Mapping[str, Column]) -> None:
        (self._folder / batch).mkdir(parents=True, exist_ok=True)
        with whole_file(self._folder / batch / f"{replicates.start}-{replicates.stop}.npz") as file:
            arrays: Any = {"part_sizes": self._part_sizes(replicates), **outputs}
            np.savez(file, **arrays)

    def saved(self, batch: str) -> Iterator[tuple[range, dict[str, Column]]]:
        """Yield the chunks that are whole. The remains of the others are removed."""
        kept = set()
        for path in sorted((self._folder / batch).glob("*.npz")):
            try:
                replicates = range(*map(int, path.stem.split("-")))
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    outputs = dict(stored)
                whole = np.array_equal(outputs.pop("part_sizes"), self._part_sizes(replicates))
            except (zipfile.BadZipFile, ValueError, EOFError, KeyError):
                whole = False
            if whole:
                kept.add(part_name(replicates.start))
                yield replicates, outputs
            else:
                path.unlink()
        for path in [*self._stage.glob("*/*part-*")]:
            if path.name not in kept:
                path.unlink()

    def _part_sizes(self, replicates: range) -> Column:
        parts = sorted(self._stage.glob(f"*/{part_name(replicates.start)}"))
        return np.array([path.stat().st_size for path in parts], np.int64)
