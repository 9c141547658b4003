"""A table of joint draws, as Stan, JAGS, a bootstrap or `fit` writes it: a draw in each row."""

import re
from functools import partial
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.cells import count_filled, looks_numeric
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.header import in_full
from ibmcarp.formats.headings import NO_COLUMN
from ibmcarp.formats.opener import Entry, Opener, require_no_more_keys
from ibmcarp.formats.reading import listed, quoted
from ibmcarp.formats.sheets import Sheet, read_sheets
from ibmcarp.formats.table import Table
from ipmref.scenario import Tables, parse_key, suggest, undotted

# The sampler's own columns, besides Stan's that end in "__".
_OF_SAMPLERS = (
    *(".draw", ".chain", ".iteration", "draw", "chain", "iteration", "iter", "replicate"),
    *("deviance", "lprior", "x", "...1", "unnamed: 0"),
)
_WEIGHTS = (".log_weight", "log_weight", "log_p__", ".weight", "weight", "weights")
_OF_A_SUMMARY = {"mean", "sd", "median", "50%", "2.5%", "97.5%"}  # labels of rows
_NOT_SAMPLING = re.compile(r"#\s*method\s*=\s*(optimize|diagnose)")  # Stan's comment
_WARM_UP_ENDS = "# Adaptation terminated"  # Stan's comment
_INDEX = re.compile(r"\[\s*([0-9]+(?:\s*,\s*[0-9]+)*)\s*\]")
_FEW_DRAWS = 100


def read_draws(opener: Opener, entry: Entry) -> list[Entry]:
    """`file` can be a list of files, such as one for each chain. Their rows are joined."""
    files = entry["file"]
    if not isinstance(files, list):
        files = [files]
    if not files:
        raise InputError("file is an empty list. Name a table of draws.")

    values: dict[str, list[float]] = {}
    for file in files:
        link = entry | {"file": file, "columns": _headings_by_key(entry)}
        path, choices = opener.take_link(link)
        require_no_more_keys(link)
        table = _open(path, choices)
        opener.opened.append(table)
        own = _draws_in(table, dict(choices.columns), opener.raw)
        if values and own.keys() != values.keys():
            table.fail(
                None, None, "its keys are not those of the first file. Give it its own entry"
            )
        for key, column in own.items():
            values.setdefault(key, []).extend(column)

    draws = len(next(iter(values.values())))
    if draws < _FEW_DRAWS:
        table.ledger.cautions.append(
            f"there are only {draws} draws, and the intervals leave out the error of so few."
        )
    return [{"values": values}]


def _headings_by_key(entry: Entry) -> object:
    """A key that is not in quotes comes as tables within each other."""
    columns = entry.get("columns")
    if isinstance(columns, dict):
        return undotted(columns)
    return columns


def _open(path: Path, choices: Choices) -> Table:
    """Stan has comments all through its files."""
    sheets = []
    for sheet in read_sheets(path, sample=1000):
        _require_draws(path, sheet)
        sheets.append(_without_comments(sheet)[0])
    names = [sheet.name for sheet in sheets if sheet.name and sheet.rows]
    if choices.sheet is not None:
        if choices.sheet not in names:
            raise InputError(
                f'{path} has no sheet "{choices.sheet}". {suggest(choices.sheet, names)}'
            )
        sheets = [sheet for sheet in sheets if sheet.name == choices.sheet]
    elif len(names) > 1:
        raise InputError(f"{path} has several sheets ({', '.join(names)}). Name one with sheet.")
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path} is empty. Add a header and rows.")

    def merit(sheet: Sheet) -> tuple[int, bool]:
        # With one column there is no delimiter to see, and a comma in it is a decimal comma.
        return len(sheet.cells(_header_of(sheet))), sheet.delimiter == "\t"

    sheet, warm_up_ends = _without_comments(in_full(path, max(sheets, key=merit)))
    of_rows = Choices(choices.given_in, where=choices.where, strict=choices.strict)
    table = Table(path, sheet, _header_of(sheet), of_rows)
    warm_up = [row for row, number in enumerate(table.row_numbers) if number < warm_up_ends]
    table.leave_out(warm_up, "as the sampler's warm-up", routine=True)
    table.prepare()
    return table


def _header_of(sheet: Sheet) -> int:
    """It is the first row, unless that is a title: one cell, above a row of several headings."""
    for position, (_, cells) in enumerate(sheet.rows):
        if any(map(looks_numeric, cells)):
            break
        if count_filled(cells) > 1:
            return position
    return 0


def _require_draws(path: Path, sheet: Sheet) -> None:
    first_cells = [cells[0].strip().casefold() for _, cells in sheet.rows]
    if any(map(_NOT_SAMPLING.match, first_cells)):
        raise InputError(f"{path} is not from one of Stan's samplers. Give the draws of `sample`.")
    if len(_OF_A_SUMMARY.intersection(first_cells)) > 1:
        raise InputError(
            f"{path} has a summary in its rows. Give the draws themselves, one in each row."
        )


def _without_comments(sheet: Sheet) -> tuple[Sheet, int]:
    """Also return the number of the row at which Stan says that its warm-up ended, or 0."""
    rows = []
    warm_up_ends = 0
    for number, cells in sheet.rows:
        if cells[0].startswith(_WARM_UP_ENDS) and not warm_up_ends:
            warm_up_ends = number
        if not cells[0].startswith("#") or cells[0] == "#N/A":
            rows.append((number, cells))
    return sheet._replace(rows=rows), warm_up_ends


def _draws_in(table: Table, chosen: dict[str, str], raw: Entry) -> dict[str, list[float]]:
    parameters = raw.get("parameters")
    names = list(undotted(parameters)) if isinstance(parameters, dict) else []
    keys = _chosen_columns(table, chosen, names)
    settled = {_key_of(key, names) or key for key in chosen}  # Some are to have no column.

    unmatched = []
    for column in table.unread():
        heading = table.headings[column].strip()
        key = _key_of(heading, names)
        if column in keys or key in settled:
            continue
        if heading in _WEIGHTS and not key:
            problem = "the draws have weights. Resample by those first, or else delete the column"
            table.fail(None, column, problem)
        if key:
            keys[column] = key
        elif heading.endswith("__") or heading.casefold() in _OF_SAMPLERS:
            table.ledger.roles[column] = None
        else:
            unmatched.append(heading)

    if not keys:
        how = 'columns = { "life.survival" = "phi" }'
        problem = f"no heading is a key or a name in [parameters]. It has {listed(quoted(table.headings))}"
        table.fail(None, None, f"{problem}. Rename them, or match them with {how}")
    _mind_near_misses(
        table, unmatched, [name for name in names if f"parameters.{name}" not in keys.values()]
    )

    values = {}
    for column, key in keys.items():
        if key in values:
            table.fail(None, column, f"{key} has two columns. Keep one")
        values[key] = table.numbers(column).tolist()
        table.ledger.roles[column] = key
    return values


def _chosen_columns(table: Table, chosen: dict[str, str], names: list[str]) -> dict[int, str]:
    keys = {}
    for key, heading in chosen.items():
        if heading == NO_COLUMN:
            continue
        column = table.column_headed(heading)
        if column in keys:
            table.fail(None, column, "it is named for two keys. Draw a parameter that both read")
        keys[column] = _key_of(key, names) or key
    return keys


def _key_of(heading: str, names: list[str]) -> str | None:
    """A parameter can go by its name alone. JAGS's and R's b[1] is Stan's b.1, or else b1."""
    for joint in (".", "_", ""):
        name = _INDEX.sub(partial(_joined, joint), heading)
        if name in names:
            return f"parameters.{name}"
    table, *rest = parse_key(heading)
    names_a_key = bool(rest) and any(isinstance(step, str) for step in rest)
    if table in Tables.model_fields and names_a_key:
        return heading
    return None


def _joined(joint: str, indices: re.Match[str]) -> str:
    return "".join(joint + index.strip() for index in indices[1].split(","))


def _mind_near_misses(table: Table, headings: list[str], undrawn: list[str]) -> None:
    """The account lists the unused columns. One that is all but a key or a parameter gets a warning."""
    by_letters = {_letters(name): name for name in undrawn}
    for heading in headings:
        if name := by_letters.get(_letters(heading)):
            table.ledger.cautions.append(
                f'"{heading}" is not used, and {name} is not drawn. If they are one, add '
                f'columns = {{ "{name}" = "{heading}" }}.'
            )
        elif _key_of(key := "_".join(heading.casefold().split()), []):
            table.ledger.cautions.append(f'"{heading}" is not used. If it is {key}, rename it so.')


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
