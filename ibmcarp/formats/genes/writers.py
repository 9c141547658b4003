"""Genotypes in the formats of other programs."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError

_MOST_COMPARED = 5000  # fish


class Sample(NamedTuple):
    title: str
    loci: list[str]
    nodes: list[str]  # of each fish, with a node's fish together
    ids: list[int]
    alleles: NDArray[np.int16]  # [fish, locus, copy]

    @property
    def sizes(self) -> dict[str, int]:
        return {node: self.nodes.count(node) for node in dict.fromkeys(self.nodes)}


def plain_words(names: Iterable[str]) -> dict[str, str]:
    """Return a different word for each name, in the few letters that all these programs take."""
    words: dict[str, str] = {}
    for name in names:
        word = re.sub(r"[^A-Za-z0-9_-]", "_", name).lstrip("-") or "_"
        while word in words.values() or word.lower() == "pop":
            word += "_"
        words[name] = word
    return words


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def genepop(sample: Sample) -> str:
    """Three digits an allele. GENEPOP names a population by its last fish, so ids hold the node."""
    lines = [plain_words([sample.title])[sample.title], *plain_words(sample.loci).values()]
    nodes = plain_words(sample.sizes)
    for row, (node, fish_id) in enumerate(zip(sample.nodes, sample.ids, strict=True)):
        lines += ["Pop"] * (row == 0 or node != sample.nodes[row - 1])
        lines.append(
            f"{nodes[node]}_{fish_id} , "
            + " ".join(f"{a:03}{b:03}" for a, b in sample.alleles[row].tolist())
        )
    return "\n".join(lines) + "\n"


def structure(sample: Sample) -> str:
    """Marker names, then two rows a fish: its label, its population from 1, and one allele a locus."""
    lines = [" ".join(plain_words(sample.loci).values())]
    numbers = {node: n for n, node in enumerate(sample.sizes, 1)}
    for node, fish_id, alleles in zip(sample.nodes, sample.ids, sample.alleles, strict=True):
        lines += [
            " ".join(map(str, [fish_id, numbers[node], *copy])) for copy in alleles.T.tolist()
        ]
    return "\n".join(lines) + "\n"


def genalex(sample: Sample) -> str:
    sizes = sample.sizes
    nodes = plain_words(sample.sizes)
    head: list[list[Any]] = [
        [len(sample.loci), len(sample.ids), len(sizes), *sizes.values()],
        [plain_words([sample.title])[sample.title], "", "", *nodes.values()],
        [
            "Sample",
            "Pop",
            *(cell for locus in plain_words(sample.loci).values() for cell in (locus, "")),
        ],
    ]
    fish = zip(
        sample.ids, sample.nodes, sample.alleles.reshape(len(sample.ids), -1).tolist(), strict=True
    )
    rows = head + [[fish_id, nodes[node], *alleles] for fish_id, node, alleles in fish]
    width = max(map(len, head))
    return _csv(row + [""] * (width - len(row)) for row in rows)


def distances(sample: Sample) -> str:
    """One less the share of alleles that two fish have in common (Bowcock et al. 1994)."""
    if len(sample.ids) > _MOST_COMPARED:
        raise InputError(
            f"There are {len(sample.ids):,} fish, and distances take {_MOST_COMPARED:,} at most. Add --sample."
        )
    shared = np.zeros((len(sample.ids),) * 2, np.float32)
    for locus in sample.alleles.swapaxes(0, 1):
        copies = (locus[..., None] == np.unique(locus)).sum(axis=1)
        held = np.c_[copies >= 1, copies == 2].astype(np.float32)
        shared += held @ held.T
    apart = (1 - shared.astype(np.float64) / (2 * len(sample.loci))).round(6)
    nodes = plain_words(sample.sizes)
    rows = (
        [fish_id, nodes[node], *row.tolist()]
        for fish_id, node, row in zip(sample.ids, sample.nodes, apart, strict=True)
    )
    return _csv([["fish_id", "node", *sample.ids], *rows])


WRITERS: dict[str, Callable[[Sample], str]] = {
    writer.__name__: writer for writer in (genepop, structure, genalex, distances)
}
