"""The finished chunks of an unfinished run, so that --resume need not repeat them."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ibmcarp.engine.core.records import Column, Integers
from ibmcarp.formats.writing import remove_file, whole_file
from ibmcarp.store.files import STREAMED_TABLES, part_name
from ipmref.scenario import plain

_DIGEST_DIGITS = 24
_BATCH_DIGITS = 16  # in a folder's name, which keeps paths short


def digest(*things: object) -> str:
    """Return a name for some arrays and plain data."""
    hashed = hashlib.sha256()
    for thing in things:
        if isinstance(thing, np.ndarray):
            hashed.update(thing.tobytes())
        else:
            text = json.dumps(thing, default=plain)
            hashed.update(text.encode())
    return hashed.hexdigest()[:_DIGEST_DIGITS]


class SavedChunk(NamedTuple):
    replicates: range
    outputs: dict[str, Column]  # by the name of the slot


class Journal:
    """A chunk counts once its file is there, which is after its parts of the streamed tables.

    `stage` is the folder of the unfinished run. A batch is one set of replicates, such as those of
    one variant in a sweep. Its chunks are kept as chunks/BATCH/START.npz.
    """

    def __init__(self, stage: Path) -> None:
        self._stage = stage
        self._folder = stage / "chunks"

    @property
    def has_work(self) -> bool:
        return any(self._folder.glob("*/*.npz"))

    def save(self, batch: str, replicates: range, outputs: Mapping[str, Column]) -> None:
        folder = self._folder_of(batch)
        folder.mkdir(parents=True, exist_ok=True)
        with whole_file(folder / f"{replicates.start}.npz") as file:
            # To mypy, one of these keywords could be savez's own `allow_pickle`.
            arrays: dict[str, Any] = dict(outputs)
            arrays["start_and_stop"] = [replicates.start, replicates.stop]
            arrays["part_sizes"] = self._part_sizes(replicates)
            np.savez(file, **arrays)

    def saved(self, batch: str) -> Iterator[SavedChunk]:
        """Yield the chunks that are whole. The remains of the others are removed."""
        whole_parts = set()
        for path in sorted(self._folder_of(batch).glob("*.npz")):
            chunk = self._read_if_whole(path)
            if chunk is None:
                remove_file(path)
            else:
                whole_parts.add(part_name(chunk.replicates.start))
                yield chunk
        for table in STREAMED_TABLES:
            for path in list((self._stage / table).glob("*")):
                if path.name not in whole_parts:
                    remove_file(path)

    def _folder_of(self, batch: str) -> Path:
        return self._folder / batch[:_BATCH_DIGITS]

    def _read_if_whole(self, path: Path) -> SavedChunk | None:
        """A cut in the power can leave the chunk's own file short, or one of its parts."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                outputs = dict(stored)
            replicates = range(*outputs.pop("start_and_stop"))
            saved_sizes = outputs.pop("part_sizes")
        except (zipfile.BadZipFile, ValueError, EOFError, KeyError):
            return None
        if not np.array_equal(saved_sizes, self._part_sizes(replicates)):
            return None
        return SavedChunk(replicates, outputs)

    def _part_sizes(self, replicates: range) -> Integers:
        """Return the bytes in a chunk's part of each streamed table."""
        parts = sorted(self._stage.glob(f"*/{part_name(replicates.start)}"))
        return np.array([path.stat().st_size for path in parts], np.int64)
