"""Whether fish survived or spawned: in words, as tallies, or as successes of trials.

In a tally, a row has one outcome and counts the fish that had it. `rate` is "survival" or
"spawning".
"""

import re
from typing import NamedTuple

import numpy as np

from ibmcarp.fitting.measurements import Measurements
from ibmcarp.formats.cells import has_percent_sign, is_unrecorded, looks_numeric
from ibmcarp.formats.fish_rows import fish_in_each_row, has_counts, leave_out_unrecorded, note_tally
from ibmcarp.formats.headings import Role, folded, says_percent, words_of
from ibmcarp.formats.reading import first_few, quoted
from ibmcarp.formats.roles import COUNT
from ibmcarp.formats.table import Table
from ipmref.scenario import Array

Meanings = dict[str, int | None]  # of each word: 1 for yes, 0 for no, and None for unknown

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
_ALWAYS_YES = "1 true t yes y"
_ALWAYS_NO = "0 false f no n"
_UNKNOWN = ("u", "undetermined", "indeterminate")
_MOST_STAGES = 10
_FRACTION = re.compile(r"0?[.,]0*[1-9]")  # the start of a number between 0 and 1
_WORD_FOR_A_PROPORTION = re.compile(
    r"(prop(?!ag)|frac(?!tur)).*|shares?|(surv|survival|mat)?rates?"
)


class Outcomes(NamedTuple):
    shares: Array  # of each row's fish that succeeded
    trials: Array | None  # None for proportions of an unknown number


def read_outcomes(rate: str, data: Measurements) -> Outcomes:
    """Rows may be left out, so read the other columns after this."""
    table = data.table
    meanings = _meanings(rate, data)
    _leave_out_unknown(data, meanings)
    size = _size_column(rate, data)
    has_trials_or_failures = size not in (None, COUNT)
    if size and has_trials_or_failures and "" in table.peek(data.y) + table.peek(size):
        table.ledger.cautions.append(
            "an empty cell is taken as missing. If it means 0, as in a pivot table, write 0."
        )
    data.leave_out_incomplete()
    data.describe(data.y, None)
    if size:
        leave_out_unrecorded(table, size)

    _mind_opposite(rate, data)
    if not _is_in_words(data):
        return _of_numbers(rate, data, size)
    outcomes = _of_words(table, data.y, meanings)
    if has_trials_or_failures:
        table.fail(None, size, "with outcomes in words, a row has one outcome. Leave this out")
    return _tally(table, outcomes)


def _word(cell: str) -> str:
    """Let 1.0 be 1, and "nearly.spent" be "nearly spent"."""
    if looks_numeric(cell):
        return re.sub(r"\.0+$", "", cell)
    return folded(cell).replace(".", "")


def _meanings(rate: str, data: Measurements) -> Meanings:
    """Return the usual meanings, with the user's own in their place."""
    meanings: Meanings = dict.fromkeys(_UNKNOWN)
    for word in _ALWAYS_YES.split() + _YES[rate].split():
        meanings[word] = 1
    for word in _ALWAYS_NO.split() + _NO[rate].split():
        meanings[word] = 0
    explained = [word for word, meaning in data.outcomes.items() if meaning is not None]
    if any(looks_numeric(word) for word in explained):
        # 0 and 1 are stages, like the other numbers.
        del meanings["0"]
        del meanings["1"]

    table = data.table
    cell_of_word = {_word(cell): cell for cell in table.peek(data.y)}
    for word, meaning in data.outcomes.items():
        if _word(word) not in cell_of_word:
            present = first_few(quoted(sorted(cell_of_word.values())), 20)
            table.fail(None, data.y, f'no row has "{word}". Choose from: {present}')
        meanings[_word(word)] = meaning

    has_m_and_f = "m" in cell_of_word and "f" in cell_of_word
    explains_m = any(folded(word) == "m" for word in data.outcomes)
    if rate == "spawning" and has_m_and_f and not explains_m:
        table.fail(None, data.y, "M and F look like sexes. Give the column of maturity")
    return meanings


def _leave_out_unknown(data: Measurements, meanings: Meanings) -> None:
    unknown_words = {word for word, meaning in meanings.items() if meaning is None}
    cells = data.table.peek(data.y)
    rows = [row for row, cell in enumerate(cells) if _word(cell) in unknown_words]
    data.table.leave_out(rows, "for an unknown outcome", data.y)


def _size_column(rate: str, data: Measurements) -> Role | None:
    """Return the column that says how many fish each row stands for."""
    table = data.table
    cells = table.peek(data.y)
    has_fractions = any(looks_numeric(cell) and _FRACTION.match(cell) for cell in cells)
    if has_fractions or data.y_scale != 1:
        roles = [TRIALS, COUNT]  # A proportion cannot be added to a number of failures.
    else:
        roles = [TRIALS, _FAILURES[rate], COUNT]

    present = []
    for role in roles:
        if table.has(role) and table.matches(role) != table.matches(data.y):
            present.append(role)
    for role in present:
        if table.is_chosen(role):
            return role
    for role in present:
        if role == COUNT:
            has_numbers = has_counts(table)
        else:
            has_numbers = table.is_numeric(role)
        if has_numbers and not all(is_unrecorded(cell) for cell in table.peek(role)):
            return role
    return None


def _mind_opposite(rate: str, data: Measurements) -> None:
    """Under the heading "dead", 1 and yes are unlikely to mean that a fish survived."""
    heading = data.table.heading(data.y)
    of_failures = [*_FAILURES[rate].headings.split(), *_NO[rate].split()]
    if data.outcomes or folded(heading) not in map(folded, of_failures):
        return
    cells = data.table.peek(data.y)
    yes = next((cell for cell in cells if _word(cell) in _ALWAYS_YES.split()), "1")
    no = next((cell for cell in cells if _word(cell) in _ALWAYS_NO.split()), "0")
    if yes in cells or no in cells or any(map(looks_numeric, cells)):
        data.table.ledger.cautions.append(
            f'"{heading}" is fitted as the fish that {data.y.name}. If it is the '
            f"opposite, give --outcome {yes}=no --outcome {no}=yes, or a column of the others."
        )


def _is_in_words(data: Measurements) -> bool:
    """Numbers are words too, once the user says what some outcomes mean."""
    cells = set(data.table.text(data.y))
    if data.outcomes:
        return True
    if all(looks_numeric(cell) or has_percent_sign(cell) for cell in cells):
        return False
    return not data.table.is_numeric(data.y)


def _of_words(table: Table, role: Role, meanings: Meanings) -> Array:
    """Return 1 or 0 for each row."""
    cells = table.text(role)
    meaning_of = {cell: meanings.get(_word(cell)) for cell in cells}
    unclear = [cell for cell, meaning in meaning_of.items() if meaning is None]
    if unclear:
        example = unclear[0]
        if not re.fullmatch(r"[\w.]+", example):
            example = f'"{example[:60]}"'
        table.fail(
            cells.index(unclear[0]),
            role,
            f"it is not clear whether these mean yes or no: {first_few(quoted(unclear), 20)}. Say so "
            f"for each, such as --outcome {example}=yes, or =no, or =unknown",
        )
    yes = [cell for cell, meaning in meaning_of.items() if meaning == 1]
    no = [cell for cell, meaning in meaning_of.items() if meaning == 0]
    table.ledger.remarks.append(f"Yes is {_words_seen(yes)}, and no is {_words_seen(no)}.")
    return np.array([meaning_of[cell] for cell in cells], np.float64)


def _words_seen(cells: list[str]) -> str:
    if not cells:
        return "in no row"
    return first_few(quoted(cells))


def _of_numbers(rate: str, data: Measurements, size: Role | None) -> Outcomes:
    """They can be 0 and 1, the successes of some trials, or proportions."""
    table = data.table
    values = data.numbers(data.y)
    is_binary = bool(np.isin(values, (0, 1)).all())
    if size == COUNT and is_binary:
        _refuse_if_could_be_trials(data, values)
        return _tally(table, values)
    if size:
        return _of_trials(data, values, size)

    if (values > 1).any():
        row = int(np.argmax(values > 1))
        cell = table.peek(data.y)[row]
        table.fail(
            row,
            data.y,
            f"{cell} is out of range. Give 1 or less. For counts, add --column trials=HEADING; "
            "for percentages, --y-scale 0.01; for stages, --outcome 1=no --outcome 2=yes and so on",
        )
    if is_binary:
        return _tally(table, values)
    table.ledger.remarks.append("Each row is taken as a proportion, with equal weight.")
    return Outcomes(values, trials=None)


def _refuse_if_could_be_trials(data: Measurements, outcomes: Array) -> None:
    """Beside 0 and 1, "n" can count the fish with that outcome, or the fish that were tried."""
    table = data.table
    heading = table.heading(COUNT)
    if table.is_chosen(COUNT) or folded(heading) != "n":
        return
    lengths = np.array(table.peek(data.x))
    with_both_outcomes = set(lengths[outcomes == 0]) & set(lengths[outcomes == 1])
    if with_both_outcomes:  # Only a tally gives one length two rows.
        return
    counts_of_yes = table.numbers(COUNT)[outcomes == 1]
    if (counts_of_yes == 1).all():  # The two readings agree.
        return
    as_count = table.choices.how_to_name("count", heading)
    as_trials = table.choices.how_to_name("trials", heading)
    table.fail(
        None,
        COUNT,
        f"it could be the fish that had the row's outcome ({as_count}), "
        f"or those of which 0 or 1 succeeded ({as_trials}). Say which",
    )


def _tally(table: Table, outcomes: Array) -> Outcomes:
    counts = fish_in_each_row(table)
    if has_counts(table):
        table.wholes(COUNT)  # This refuses a part of a fish.
        note_tally(table, counts.sum())
    return _rows_with_fish(table, outcomes, counts)


def _of_trials(data: Measurements, values: Array, size: Role) -> Outcomes:
    """`values` are the numbers or the proportions that succeeded."""
    table = data.table
    table.expect_counts(size)
    trials = table.wholes(size).astype(np.float64)
    if size.name == "failures":
        trials += values
    elif size == COUNT and not table.is_chosen(COUNT):
        _refuse_if_could_be_stages(data, values)
        table.note_role(COUNT, TRIALS.name)

    if data.y_scale != 1 or (size.name != "failures" and _are_proportions(data, values, trials)):
        what = "the proportion"
        shares = data.numbers(data.y, least=0, most=1)
    else:
        what = "the number"
        shares = table.wholes(data.y) / trials.clip(1e-9)
    if (shares > 1).any():
        row = int(np.argmax(shares > 1))
        problem = "this is more than the row's trials. Give the number that succeeded"
        table.fail(row, data.y, problem)
    table.ledger.remarks.append(
        f"Each row is {what} that succeeded, of {trials.sum():,.0f} fish in all."
    )
    return _rows_with_fish(table, shares, trials)


def _are_proportions(data: Measurements, values: Array, trials: Array) -> bool:
    """Where all are 0 or 1, only the heading can tell them from the numbers that succeeded."""
    heading = data.table.heading(data.y)
    if values.max() > 1:
        if _says_proportion(heading):
            data.table.ledger.cautions.append(
                f'"{heading}" is taken as numbers of fish, since some are over 1. If they are '
                "percentages, give --y-scale 0.01."
            )
        return False
    if (values % 1).any() or _says_proportion(heading):
        return True
    if (trials[values == 1] > 1).any():
        data.table.ledger.cautions.append(
            f'a 1 in "{heading}" is taken as one fish of the row\'s trials. If it means all of them, '
            'put "proportion" in the heading.'
        )
    return False


def _says_proportion(heading: str) -> bool:
    """A first word "p" does too, as in pMature. Later in a heading, it could be a pool or a period."""
    words = words_of(heading)
    starts_with_p = words[:1] == ["p"] and not any(word.isdigit() for word in words[1:2])
    has_a_word = any(_WORD_FOR_A_PROPORTION.fullmatch(word) for word in words)
    return starts_with_p or has_a_word or says_percent(heading)


def _refuse_if_could_be_stages(data: Measurements, values: Array) -> None:
    """Small whole numbers beside a count can be the codes of stages, and not successes."""
    table = data.table
    heading = table.heading(COUNT)
    are_whole = not (values % 1).any()
    could_be_codes = data.y_scale == 1 and are_whole and values.max() < _MOST_STAGES
    lengths = table.peek(data.x)
    repeats_a_length = len(set(lengths)) < len(lengths)
    looks_like_a_tally = repeats_a_length or folded(heading) != "n"
    if could_be_codes and looks_like_a_tally:
        table.fail(
            None,
            data.y,
            "these could be stages (--outcome 1=no --outcome 2=yes and so on), or the fish that "
            f"succeeded ({table.choices.how_to_name('trials', heading)}). Say which",
        )


def _rows_with_fish(table: Table, shares: Array, trials: Array) -> Outcomes:
    table.leave_out(np.flatnonzero(trials == 0), "for having no fish", routine=True)
    has_fish = trials > 0
    return Outcomes(shares[has_fish], trials[has_fish])
