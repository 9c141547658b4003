"""Genotypes in the formats of other programs."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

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
        """The number of fish from each node."""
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


def _plain_word(name: str) -> str:
    return plain_words([name])[name]


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def genepop(sample: Sample) -> str:
    """Three digits an allele. GENEPOP names a population by its last fish, so ids hold the node."""
    lines = [_plain_word(sample.title), *plain_words(sample.loci).values()]
    word_of_node = plain_words(sample.sizes)
    previous_node = None
    for node, fish_id, alleles in zip(sample.nodes, sample.ids, sample.alleles, strict=True):
        if node != previous_node:
            lines.append("Pop")
        previous_node = node
        genotypes = " ".join(f"{first:03}{second:03}" for first, second in alleles.tolist())
        lines.append(f"{word_of_node[node]}_{fish_id} , {genotypes}")
    return "\n".join(lines) + "\n"


def structure(sample: Sample) -> str:
    """Marker names, then two rows a fish: its label, its population from 1, and one allele a locus."""
    lines = [" ".join(plain_words(sample.loci).values())]
    number_of_node = {node: number for number, node in enumerate(sample.sizes, start=1)}
    for node, fish_id, alleles in zip(sample.nodes, sample.ids, sample.alleles, strict=True):
        for one_copy in alleles.T.tolist():
            values = [fish_id, number_of_node[node], *one_copy]
            lines.append(" ".join(map(str, values)))
    return "\n".join(lines) + "\n"


def genalex(sample: Sample) -> str:
    """Rows of counts, of titles and of headings, then a row a fish with two columns a locus."""
    sizes = sample.sizes
    word_of_node = plain_words(sizes)
    counts: list[object] = [len(sample.loci), len(sample.ids), len(sizes), *sizes.values()]
    titles: list[object] = [_plain_word(sample.title), "", "", *word_of_node.values()]
    headings: list[object] = ["Sample", "Pop"]
    for locus in plain_words(sample.loci).values():
        headings += [locus, ""]
    width = max(len(counts), len(titles), len(headings))

    rows = [counts, titles, headings]
    genotypes = sample.alleles.reshape(len(sample.ids), -1).tolist()
    for fish_id, node, alleles in zip(sample.ids, sample.nodes, genotypes, strict=True):
        rows.append([fish_id, word_of_node[node], *alleles])
    for row in rows:
        row += [""] * (width - len(row))
    return _csv(rows)


def distances(sample: Sample) -> str:
    """One less the share of alleles that two fish have in common (Bowcock et al. 1994).

    For fish i and j at L loci, that is 1 - sum(min(n_i, n_j)) / 2L. The sum is over every allele of
    every locus, and n is a fish's number of copies of the allele.
    """
    count = len(sample.ids)
    if count > _MOST_COMPARED:
        raise InputError(
            f"There are {count:,} fish, and distances take {_MOST_COMPARED:,} at most. Add --sample."
        )
    shared = np.zeros((count, count), np.float32)
    for genotypes in sample.alleles.swapaxes(0, 1):  # [fish, copy] at one locus
        copies = (genotypes[..., None] == np.unique(genotypes)).sum(axis=1)  # [fish, allele]
        # min(n_i, n_j) is 1 if both fish have a first copy, and 1 more if both have a second.
        has_copy = np.hstack([copies >= 1, copies == 2]).astype(np.float32)
        shared += has_copy @ has_copy.T
    share = shared.astype(np.float64) / (2 * len(sample.loci))
    distance = (1 - share).round(6)

    word_of_node = plain_words(sample.sizes)
    rows: list[list[object]] = [["fish_id", "node", *sample.ids]]
    for fish_id, node, to_others in zip(sample.ids, sample.nodes, distance, strict=True):
        rows.append([fish_id, word_of_node[node], *to_others.tolist()])
    return _csv(rows)


WRITERS: dict[str, Callable[[Sample], str]] = {
    "genepop": genepop,
    "structure": structure,
    "genalex": genalex,
    "distances": distances,
}
