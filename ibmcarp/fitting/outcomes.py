"""Whether fish survived or spawned: in words, as tallies, or as successes of trials."""

import re
from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.measurements import Measurements
from ibmcarp.formats.cells import is_unrecorded, looks_numeric
from ibmcarp.formats.fish_rows import fish_in_each_row, has_counts, leave_out_unrecorded, note_tally
from ibmcarp.formats.headings import Role, folded
from ibmcarp.formats.reading import listed, quoted
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.table import Table
from ipmref.scenario import Array

TRIALS = Role(
    "trials",
    "trials total n_total total_n examined n_examined sampled n_sampled sample_size at_risk n_at_risk",
)
_FAILURES = {
    "spawning": Role("failures", "failures immature n_immature"),
    "survival": Role("failures", "failures dead died deaths n_dead"),
}
# Stages such as "developing" and "resting" are left to the user, since protocols differ on them.
_YES = {
    "spawning": "mature mat m ripe running runningripe gravid spent nearlyspent spawned spawning",
    "survival": "alive live living survived survivor",
}
_NO = {"spawning": "immature imm im i juvenile juv virgin yoy", "survival": "dead died d mortality"}
_MOST_STAGES = 10
_UNKNOWN = ("u", "undetermined", "indeterminate")


class Outcomes(NamedTuple):
    shares: Array  # of each row's fish that succeeded
    trials: Array | None  # None for proportions of an unknown number


def read_outcomes(kind: str, data: Measurements) -> Outcomes:
    """Rows may be left out, so read the other columns after this."""
    table = data.table
    meanings = _meanings(kind, data)
    unknown = [
        row for row, cell in enumerate(table.peek(data.y)) if meanings.get(_word(cell), 0) is None
    ]
    table.leave_out(unknown, "for an unknown outcome", data.y)
    size = _size_column(kind, data)
    if size and size != COUNT and "" in table.peek(data.y) + table.peek(size):
        table.ledger.cautions.append(
            "an empty cell is taken as missing. If it means 0, as in a pivot table, write 0."
        )
    data.complete()
    data.describe(data.y, None)
    if size:
        leave_out_unrecorded(table, size)

    cells = table.text(data.y)
    in_words = bool(data.outcomes) or not all(map(looks_numeric, set(cells)))
    if in_words and (data.outcomes or not table.is_numeric(data.y)):
        values = _of_words(table, data.y, meanings)
        if size not in (None, COUNT):
            table.fail(None, size, "with outcomes in words, a row has one outcome. Leave this out")
        return _tally(table, values)
    values = data.numbers(data.y)
    if table.heading(data.y).casefold() in _FAILURES[kind].headings.split():
        table.ledger.cautions.append(
            f'"{table.heading(data.y)}" is fitted as the fish that {data.y.name}. If it is the '
            "opposite, give --outcome 1=no --outcome 0=yes, or a column of the others."
        )
    is_binary = bool(np.isin(values, (0, 1)).all())
    if size == COUNT and is_binary and _is_a_tally(data, values):
        return _tally(table, values)
    if size:
        return _of_trials(data, values, size)
    for row in np.flatnonzero(values > 1):
        table.fail(
            int(row),
            data.y,
            f"{cells[row]} is out of range. Give 1 or less. For counts, add --column trials=HEADING; "
            "for percentages, --y-scale 0.01; for stages, --outcome 1=no --outcome 2=yes and so on",
        )
    if is_binary:
        return _tally(table, values)
    table.ledger.remarks.append("Each row is taken as a proportion, with equal weight.")
    return Outcomes(values, None)


def _word(cell: str) -> str:
    """Let 1.0 be 1, and "nearly.spent" be "nearly spent"."""
    return re.sub(r"\.0+$", "", cell) if looks_numeric(cell) else folded(cell).replace(".", "")


def _meanings(kind: str, data: Measurements) -> dict[str, int | None]:
    meanings: dict[str, int | None] = dict.fromkeys(_UNKNOWN)
    meanings |= dict.fromkeys(f"1 true t yes y {_YES[kind]}".split(), 1)
    meanings |= dict.fromkeys(f"0 false f no n {_NO[kind]}".split(), 0)
    if any(looks_numeric(word) and meaning is not None for word, meaning in data.outcomes.items()):
        del meanings["0"], meanings["1"]  # They are stages, like the other numbers.
    cells = {_word(cell): cell for cell in data.table.peek(data.y)}
    for word, meaning in data.outcomes.items():
        if _word(word) not in cells:
            present = listed(quoted(sorted(cells.values())), 20)
            data.table.fail(None, data.y, f'no row has "{word}". Choose from: {present}')
        meanings[_word(word)] = meaning
    if kind == "spawning" and {"m", "f"} <= set(cells) and "m" not in map(folded, data.outcomes):
        data.table.fail(None, data.y, "M and F look like sexes. Give the column of maturity")
    return meanings


def _of_words(table: Table, role: Role, meanings: dict[str, int | None]) -> Array:
    cells = table.text(role)
    meaning_of = {cell: meanings.get(_word(cell)) for cell in cells}
    unclear = [cell for cell, meaning in meaning_of.items() if meaning is None]
    if unclear:
        example = unclear[0] if re.fullmatch(r"[\w.]+", unclear[0]) else f'"{unclear[0][:60]}"'
        table.fail(
            cells.index(unclear[0]),
            role,
            f"it is not clear whether these mean yes or no: {listed(quoted(unclear), 20)}. Say so "
            f"for each, such as --outcome {example}=yes, or =no, or =unknown",
        )
    yes = [cell for cell, meaning in meaning_of.items() if meaning]
    no = [cell for cell, meaning in meaning_of.items() if not meaning]
    table.ledger.remarks.append(
        f"Yes is {listed(quoted(yes)) or 'in no row'}, and no is {listed(quoted(no)) or 'in no row'}."
    )
    return np.array([meaning_of[cell] for cell in cells], np.float64)


def _size_column(kind: str, data: Measurements) -> Role | None:
    """Return the column that says how many fish each row stands for."""
    table = data.table
    cells = filter(looks_numeric, table.peek(data.y))
    are_shares = data.y_scale != 1 or any(re.match(r"0?[.,]0*[1-9]", cell) for cell in cells)
    roles = (TRIALS, COUNT) if are_shares else (TRIALS, _FAILURES[kind], COUNT)
    present = [
        role for role in roles if table.has(role) and table.matches(role) != table.matches(data.y)
    ]
    for role in present:
        if table.is_chosen(role):
            return role
    for role in present:
        has_numbers = has_counts(table) if role == COUNT else table.is_numeric(role)
        if has_numbers and not all(map(is_unrecorded, table.peek(role))):
            return role
    return None


def _is_a_tally(data: Measurements, outcomes: Array) -> bool:
    """Beside 0 and 1, "n" can count the fish with that outcome, or the fish that were tried."""
    table = data.table
    if table.is_chosen(COUNT) or folded(table.heading(COUNT)) != "n":
        return True
    lengths = np.array(table.peek(data.x))
    has_both_outcomes = set(lengths[outcomes == 0]) & set(lengths[outcomes == 1])
    if has_both_outcomes or (table.numbers(COUNT)[outcomes == 1] == 1).all():
        return True
    name = table.choices.how_to_name
    table.fail(
        None,
        COUNT,
        f"it could be the fish that had the row's outcome ({name('count', table.heading(COUNT))}), "
        f"or those of which 0 or 1 succeeded ({name('trials', table.heading(COUNT))}). Say which",
    )


def _tally(table: Table, outcomes: Array) -> Outcomes:
    counts = fish_in_each_row(table)
    if has_counts(table):
        table.wholes(COUNT)
        note_tally(table, counts.sum())
    return _with_fish(table, outcomes, counts)


def _of_trials(data: Measurements, values: Array, size: Role) -> Outcomes:
    table = data.table
    trials = table.wholes(size).astype(np.float64)
    if size.name == "failures":
        trials += values
    elif size == COUNT and not table.is_chosen(COUNT):
        _refuse_if_stages(data, values)
        table.ledger.roles[table.position(COUNT)] = TRIALS.name
    are_proportions = (values % 1).any() and values.max() <= 1
    if are_proportions or data.y_scale != 1:
        shares = data.numbers(data.y, 0, 1)
    else:
        shares = table.wholes(data.y) / trials.clip(1e-9)
    for row in np.flatnonzero(shares > 1):
        problem = "this is more than the row's trials. Give the number that succeeded"
        table.fail(int(row), data.y, problem)
    what = "the proportion" if are_proportions or data.y_scale != 1 else "the number"
    table.ledger.remarks.append(
        f"Each row is {what} that succeeded, of {trials.sum():,.0f} fish in all."
    )
    return _with_fish(table, shares, trials)


def _refuse_if_stages(data: Measurements, values: Array) -> None:
    """Small whole numbers beside a count can be the codes of stages, and not successes."""
    table = data.table
    are_codes = data.y_scale == 1 and not (values % 1).any() and values.max() < _MOST_STAGES
    lengths = table.peek(data.x)
    if are_codes and (len(set(lengths)) < len(lengths) or folded(table.heading(COUNT)) != "n"):
        table.fail(
            None,
            data.y,
            "these could be stages (--outcome 1=no --outcome 2=yes and so on), or the fish that "
            f"succeeded ({table.choices.how_to_name('trials', table.heading(COUNT))}). Say which",
        )


def _with_fish(table: Table, shares: Array, trials: Array) -> Outcomes:
    table.leave_out(np.flatnonzero(trials == 0), "for having no fish", routine=True)
    return Outcomes(shares[trials > 0], trials[trials > 0])
