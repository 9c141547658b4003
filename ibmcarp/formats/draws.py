"""A table of joint draws, as Stan, JAGS, a bootstrap or `fit` writes it: a draw in each row."""

import re
from functools import partial
from pathlib import Path

from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.headings import NO_COLUMN
from ibmcarp.formats.opener import Entry, Opener, require_no_more_keys
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.samplers import open_draws
from ibmcarp.formats.table import Table
from ipmref.scenario import Life, Tables, parse_key, undotted

# The sampler's own columns, besides Stan's that end in "__".
_OF_SAMPLERS = (
    *(".draw", ".chain", ".iteration", "draw", "chain", "iteration", "iter", "replicate"),
    *("deviance", "lprior", "x", "...1", "unnamed: 0"),
)
_WEIGHTS = re.compile(r"\.?(log[._ ]?)?weights?|lw|log_p__", re.IGNORECASE)
_NUMBERINGS = {"draw", "iteration", "iter"}
_CODES_FOR_MISSING = (-999, -9999)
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
        _require_one_entry(opener, path, choices)
        table = open_draws(path, choices)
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


def _require_one_entry(opener: Opener, path: Path, choices: Choices) -> None:
    """Each entry takes a row of its own, so two would lose the correlations between their keys."""
    rows = (path.resolve(), choices.sheet, str(choices.where))
    if rows in opener.drawn_from:
        raise InputError(
            f"{path} is named twice, which would part its joint draws. Name all its keys in the "
            "columns of one [[uncertain]]."
        )
    opener.drawn_from.add(rows)


def _headings_by_key(entry: Entry) -> object:
    """A key that is not in quotes comes as tables within each other."""
    columns = entry.get("columns")
    if isinstance(columns, dict):
        return undotted(columns)
    return columns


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
        if _WEIGHTS.fullmatch(heading) and not key:
            problem = "the draws have weights. Resample by those first, or else delete the column"
            table.fail(None, column, problem)
        if key:
            keys[column] = key
        elif heading.endswith("__") or heading.casefold() in _OF_SAMPLERS:
            table.note_role(column, None)
        else:
            unmatched.append(heading)

    if not keys:
        how = 'columns = { "life.survival" = "phi" }'
        problem = f"no heading is a key or a name in [parameters]. It has {first_few(quoted(table.headings))}"
        table.fail(None, None, f"{problem}. Rename them, or match them with {how}")
    _require_a_row_a_draw(table, unmatched)
    _require_indices_from_1(table, unmatched, settled, keys)
    _mind_near_misses(
        table, unmatched, [name for name in names if f"parameters.{name}" not in keys.values()]
    )

    values = {}
    for column, key in keys.items():
        if key in values:
            table.fail(None, column, f"{key} has two columns. Keep one")
        values[key] = table.numbers(column).tolist()
        table.note_role(column, key)
        for code in set(_CODES_FOR_MISSING).intersection(values[key]):
            problem = f"{code:g} is a code for a missing value. Delete that row"
            table.fail(values[key].index(code), column, problem)
    return values


def _require_a_row_a_draw(table: Table, unused: list[str]) -> None:
    """In a long table, an unused column says which site or year a row is for."""
    names = [heading.strip(". ").casefold() for heading in table.headings]
    if _NUMBERINGS.isdisjoint(names):
        return
    numbering = [column for column, name in enumerate(names) if name in (*_NUMBERINGS, "chain")]
    draws = len(set(zip(*map(table.peek, numbering), strict=True)))
    if draws == len(table):
        return
    for column, heading in enumerate(table.headings):
        is_label = heading.strip() in unused and len(set(table.peek(column))) * draws == len(table)
        if is_label:
            how = f'where = {{ "{heading}" = ... }}'
            problem = (
                f"a draw has several rows. Make the table wide, or choose rows with {how}. If "
                'these are chains, rename the column "chain"'
            )
            table.fail(None, column, problem)


def _require_indices_from_1(
    table: Table, unused: list[str], settled: set[str], keys: dict[int, str]
) -> None:
    """Python counts from 0, so its b[1] may be the scenario's b2."""
    from_0 = {heading.partition("[")[0] for heading in unused if "[0" in heading}
    for column, key in keys.items():
        heading = table.headings[column].strip()
        if key not in settled and "[" in heading and heading.partition("[")[0] in from_0:
            how = f'columns = {{ "{key}" = "HEADING" }}'
            table.fail(None, column, f"its indices count from 0. Say which is which, with {how}")


def _chosen_columns(table: Table, chosen: dict[str, str], names: list[str]) -> dict[int, str]:
    keys = {}
    for key, heading in chosen.items():
        if heading == NO_COLUMN:
            continue
        column = table.column_headed(heading)
        found = table.headings[column]
        if found.strip() != heading.strip():  # M is not m, and brackets here hold no unit.
            table.fail(None, None, f'there is no column "{heading}". Did you mean "{found}"?')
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
        elif key := _key_like(heading):
            table.ledger.cautions.append(f'"{heading}" is not used. If it is {key}, rename it so.')


def _key_like(heading: str) -> str | None:
    """Return the key that a heading would be in small letters, or with "life." before it."""
    key = "_".join(heading.casefold().split())
    if parse_key(key)[0] in Life.model_fields:
        return f"life.{key}"
    return _key_of(key, [])


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
