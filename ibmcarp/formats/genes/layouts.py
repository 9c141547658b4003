"""Reading GENEPOP, GenAlEx and STRUCTURE files, and plain tables, as one table of genotypes."""

import re
import warnings
from itertools import groupby
from pathlib import Path
from typing import Any

from ibmcarp.errors import InputError, InputWarning
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.genes.genotypes import NUMBERED
from ibmcarp.formats.header import first_rows, in_full, one_table_of
from ibmcarp.formats.sheets import MOST_BYTES, Row, Sheet
from ibmcarp.formats.table import Table
from ibmcarp.formats.text import read_text

_POP = re.compile(r"pop\b[^,]*[,\s]*", re.IGNORECASE)
_GENEPOP_FISH = re.compile(r"([^,]*),[\s,]*((?:[0-9]{2,6}[\s,]*)+)")
_HEADS_LABELS = re.compile(
    r"(?i)(sample|id|indiv|individual|ind|fish|node|pop|population)s?([._]?(id|name|no))?"
)
_WHOLE = re.compile(r"-?[0-9]+")


def read_genotypes(path: Path, choices: Choices, loci: Any) -> Table:
    """Tell the format by the file's contents. `loci` is their number, in a STRUCTURE file."""
    if loci is not None and (type(loci) is not int or loci < 1):
        raise InputError("loci must be the number of loci in the file, such as 12.")
    sheets = first_rows(path, choices.sheet)
    lines = _lines(path) if sheets[0].delimiter else []
    words = _without_structures_extras([(number, line.split()) for number, line in lines])
    genalex = [sheet for sheet in sheets if _is_genalex(sheet)]
    first_pop = _first_pop(lines)
    if _is_structure(words) and not genalex and not first_pop:
        return _structure(path, words, choices, loci)
    if loci is not None:
        raise InputError("loci is only for a STRUCTURE file. Leave it out.")
    if first_pop:
        return _genepop(path, lines, first_pop, choices)
    if len(genalex) > 1 and not sheets[0].delimiter:
        names = ", ".join(sheet.name for sheet in genalex)
        raise InputError(f"{path} has genotypes on several sheets ({names}). Name the sheet.")
    if genalex:
        return _genalex(path, in_full(path, genalex[0]), choices)
    return _plain(path, sheets, choices)


def _lines(path: Path) -> list[tuple[int, str]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        text = read_text(path, most_bytes=MOST_BYTES)
    return [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]


def _twice(names: list[str]) -> list[str]:
    return [name for name in names for _ in range(2)]


def _plain(path: Path, sheets: list[Sheet], choices: Choices) -> Table:
    headers = [(sheet, _header_of(sheet)) for sheet in sheets]
    fits = [(sheet, header) for sheet, header in headers if header is not None]
    if not fits:
        raise InputError(f"{path} has no genotypes. Give a header, and a row for each fish.")
    sheet, header = one_table_of(path, fits)
    rows = sheet.rows[header:]
    number, headings = rows[0]
    while not headings[-1]:
        headings = headings[:-1]
    # The last locus's second column can have no heading.
    is_one_short = any(len(cells) > len(headings) and cells[len(headings)] for _, cells in rows[1:])
    if is_one_short and (len(rows[0][1]) > len(headings) or "" in headings[1:]):
        headings = [*headings, headings[-1]]
    table = Table(path, sheet._replace(rows=[(number, headings), *rows[1:]]), 0, choices)
    table.prepare([at for at in range(1, len(table.headings)) if table.is_numeric(at)])
    labels = table.peek(0)
    if len(labels) > 2 and labels[::2] == labels[1::2] and len(set(labels)) == len(labels) // 2 > 2:
        fix = "Give each fish one row, or save it as a STRUCTURE file"
        table.fail(None, 0, f"each fish seems to have two rows. {fix}")
    return table


def _header_of(sheet: Sheet) -> int | None:
    """A header can be half empty, so it is the first row that names half the columns."""
    filled = [sum(map(bool, cells)) for _, cells in sheet.rows[:50]]
    enough = max(2, max(filled, default=0) / 2)
    return next((at for at, count in enumerate(filled) if count >= enough), None)


def _first_pop(lines: list[tuple[int, str]]) -> int | None:
    """Return where a GENEPOP file's first population starts, after its title and its loci."""
    for at in range(2, len(lines) - 1):
        if _POP.fullmatch(lines[at][1]) and _GENEPOP_FISH.match(lines[at + 1][1]):
            return at
    return None


def _genepop_loci(lines: list[tuple[int, str]]) -> list[str]:
    return [name.strip() for _, line in lines for name in line.split(",") if name.strip()]


def _genepop(path: Path, lines: list[tuple[int, str]], start: int, choices: Choices) -> Table:
    names = _genepop_loci(lines[1:start])
    first_fish = _GENEPOP_FISH.match(lines[start + 1][1])
    if lines[0][0] > 1 and first_fish and len(re.findall("[0-9]+", first_fish[2])) > len(names):
        names = _genepop_loci(lines[:start])  # The title is an empty line.
    populations: list[list[tuple[int, str, list[str]]]] = []
    titles = []
    for number, line in lines[start:]:
        if _POP.fullmatch(line):
            titles.append(line[3:].strip(" \t,:_-"))
            populations.append([])
        elif fish := _GENEPOP_FISH.fullmatch(line):
            populations[-1].append((number, fish[1].strip(), re.findall("[0-9]+", fish[2])))
        elif populations[-1] and re.fullmatch(r"[0-9\s]+", line):  # A long genotype goes on.
            populations[-1][-1][2].extend(line.split())
        else:
            raise InputError(
                f'{path}, row {number}: give a label, a comma and genotypes, or "Pop".'
            )
    labels = [
        title or _population_name([label for _, label, _ in fish])
        for title, fish in zip(titles, populations, strict=True)
        if fish
    ]
    populations = [fish for fish in populations if fish]
    heading = "population"
    if len(set(labels)) < len(labels) or not all(labels):
        heading = NUMBERED
        labels = [str(n + 1) for n in range(len(labels))]
    rows: list[Row] = [(0, ["sample", heading, *_twice(names)])]
    for population, members in zip(labels, populations, strict=True):
        for number, label, genotypes in members:
            if len(genotypes) != len(names) or any(len(g) not in (4, 6) for g in genotypes):
                raise InputError(
                    f"{path}, row {number}: give {len(names)} diploid genotypes, one for each locus, "
                    "with 4 or 6 digits in each."
                )
            alleles = [half for g in genotypes for half in (g[: len(g) // 2], g[len(g) // 2 :])]
            rows.append((number, [label, population, *alleles]))
    return _converted(path, rows, choices, "It is a GENEPOP file.")


def _converted(
    path: Path, rows: list[Row], choices: Choices, remark: str, sheet: str = ""
) -> Table:
    table = Table(path, Sheet(sheet, "", rows), 0, choices)
    table.prepare()
    table.ledger.remarks.append(remark)
    table.text(0)  # The labels are not data that was passed over.
    return table


def _population_name(labels: list[str]) -> str:
    """GENEPOP names a population by its last fish. Drop a number that counts the fish."""
    if len(set(labels)) == 1 and not re.search(r"_[0-9]+$", labels[0]):
        return labels[0]
    return re.sub(r"[_ -]?[0-9]+$", "", labels[-1])


def _is_genalex(sheet: Sheet) -> bool:
    """Its first row counts the loci, the fish and the populations, and its third is the header."""
    if len(sheet.rows) < 3:
        return False
    first, counts = sheet.rows[0]
    header = dict(sheet.rows[:3]).get(first + 2, [])
    are_counts = len(counts) >= 3 and all(cell.isascii() and cell.isdigit() for cell in counts[:3])
    return are_counts and len(header) >= 3 and not all(map(_WHOLE.fullmatch, header[1:3]))


def _genalex(path: Path, sheet: Sheet, choices: Choices) -> Table:
    first, counts = sheet.rows[0]
    loci, fish = map(int, counts[:2])
    (number, header), *body = [row for row in sheet.rows if row[0] >= first + 2]
    width = 2 + 2 * loci
    if max((len(cells) for _, cells in body), default=0) < width or not all(
        header[2 : width - 1 : 2]
    ):
        raise InputError(
            f"{path} is a GenAlEx file, but does not have two columns for each of its {loci} loci. "
            "Dominant and haploid markers cannot be used: give codominant, diploid genotypes."
        )
    if len(body) != fish:
        raise InputError(
            f"{path}, row {first}: it counts {fish:,} samples, but {len(body):,} rows follow the "
            "header. Correct the count, or the rows."
        )
    rows = [(number, ["sample", "population", *_twice(header[2:width:2])])]
    rows += [(row, cells[:width]) for row, cells in body]
    return _converted(path, rows, choices, "It is a GenAlEx file.", sheet.name)


def _without_structures_extras(lines: list[Row]) -> list[Row]:
    """Drop comments, and the row of distances between loci."""
    lines = [(number, words) for number, words in lines if not words[0].startswith("#")]
    has_distances = (
        len(lines) > 2 and lines[1][1][0] == "-1" and len(lines[1][1]) == len(lines[0][1])
    )
    return [lines[0], *lines[2:]] if has_distances else lines


def _is_data(words: list[str]) -> bool:
    """Say whether a line of a STRUCTURE file is a fish: a label or two, and then whole numbers."""
    return len(words) > 2 and all(map(_WHOLE.fullmatch, words[2:]))


def _has_two_rows_a_fish(body: list[Row]) -> bool:
    labels = [words[0] for _, words in body]
    return labels[::2] == labels[1::2] and (len(labels) == 2 or len(set(labels)) > 1)


def _is_structure(lines: list[Row]) -> bool:
    """It has no header, or one that names just the loci. Or else it gives each fish two rows."""
    if len(lines) < 2 or not all(_is_data(words) for _, words in lines[1:]):
        return False
    first = lines[0][1]
    if _is_data(first) and len(first) == len(lines[1][1]):
        return True
    width = max(len(words) for _, words in lines[1:])
    is_only_loci = len(first) < width and not _HEADS_LABELS.fullmatch(first[0])
    return is_only_loci and (_has_two_rows_a_fish(lines[1:]) or 2 * len(first) < width)


def _structure(path: Path, lines: list[Row], choices: Choices, loci: int | None) -> Table:
    has_header = not (_is_data(lines[0][1]) and len(lines[0][1]) == len(lines[1][1]))
    body = lines[1:] if has_header else lines
    width = len(body[0][1])
    for number, words in body:
        if len(words) != width:
            raise InputError(
                f"{path}, row {number}: it has {len(words)} values, and the first fish has {width}. "
                "Give -9 for a missing allele."
            )
    in_two_rows = _has_two_rows_a_fish(body)
    if has_header:
        names = lines[0][1]
    else:
        count = loci or _count_loci(path, [words for _, words in body], in_two_rows)
        names = [f"L{k + 1}" for k in range(count)]
    leading = width - len(names) * (1 if in_two_rows else 2)
    if leading < 1 or loci not in (None, len(names)):
        raise InputError(f"{path} does not have {loci} loci after its labels. Correct loci.")

    headings = ["sample", NUMBERED][:leading]
    rows: list[Row] = [(0, [*headings, *_twice(names)])]
    if in_two_rows:
        for (number, first), (_, second) in zip(body[::2], body[1::2], strict=True):
            pairs = zip(first[leading:], second[leading:], strict=True)
            rows.append((number, [*first[: len(headings)], *(a for pair in pairs for a in pair)]))
    else:
        rows += [(number, [*words[: len(headings)], *words[leading:]]) for number, words in body]
    layout = "two lines for each fish, which count as one row" if in_two_rows else "a line a fish"
    remark = f"It is a STRUCTURE file, with {layout}. The loci start in column {leading + 1}."
    if not (has_header or loci):
        remark += " If they do not, give their number as loci = N."
    return _converted(path, rows, choices, remark)


def _count_loci(path: Path, rows: list[list[str]], in_two_rows: bool) -> int:
    """Nothing in the file says where the labels end and the loci start."""
    columns = list(zip(*rows, strict=True))
    if in_two_rows:
        # A label is the same in both rows of every fish, and a locus has some heterozygote.
        differs = [column[::2] != column[1::2] for column in columns]
        if any(differs):
            return len(columns) - differs.index(True)
    elif len(set(columns[0])) == len(rows):
        leading = 2 - len(columns) % 2
        runs = [len(list(groupby(column))) for column in columns[leading : leading + 2]]
        kinds = [len(set(column)) for column in columns[leading : leading + 2]]
        if runs != kinds:  # A population and a flag would each come in one run of each value.
            return (len(columns) - leading) // 2
    raise InputError(
        f"{path} is a STRUCTURE file that does not show where its loci start. Give their number, "
        "as loci = N. Each line must start with its fish's label."
    )
