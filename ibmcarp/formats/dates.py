"""The time between two columns of dates."""

import re
from datetime import date, timedelta

import numpy as np

from ibmcarp.formats.headings import Role
from ibmcarp.formats.table import Table
from ibmcarp.formats.units import DAYS_IN_A_YEAR
from ipmref.scenario import Array

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(r"[ T][0-9]{1,2}:[0-9]{2}.*")
_EXCEL_DAY_0 = date(1899, 12, 30)
_FIRST_YEAR_OF_TWO_DIGITS = 1950


def years_between(table: Table, first: Role, second: Role, order: str | None) -> Array:
    """`order` is that of dates in digits alone. Without it, the dates must leave no doubt."""
    columns = (first, second)
    are_years = [_are_years(table.text(role)) for role in columns]
    if all(are_years):
        table.ledger.remarks.append("The intervals are differences of calendar years.")
        years = table.numbers(second) - table.numbers(first)
    else:
        years = _days_between(table, first, second, order) / DAYS_IN_A_YEAR
    for row in np.flatnonzero(years < 0):
        table.fail(int(row), second, f'it is before "{table.heading(first)}". Correct the dates')
    return years


def _are_years(cells: list[str]) -> bool:
    return all(re.fullmatch("(19|20)[0-9]{2}", cell) for cell in cells)


def _days_between(table: Table, first: Role, second: Role, order: str | None) -> Array:
    cells = {cell for role in (first, second) for cell in table.text(role)}
    serials = _serial_days(cells, order)
    if serials:
        example = min(serials)
        table.ledger.remarks.append(
            f"Dates such as {example} are a spreadsheet's, and that one is {serials[example]}."
        )
    readings = {name: {cell: _date(cell, name) for cell in cells} | serials for name in ORDERS}
    tried = [order] if order else list(ORDERS)
    valid = [name for name in tried if all(readings[name].values())]
    if not valid:
        likeliest = max(tried, key=lambda name: sum(map(bool, readings[name].values())))
        for role in (first, second):
            for row, cell in enumerate(table.text(role)):
                if not readings[likeliest][cell]:
                    problem = f'"{cell[:60]}" is not a date in the order of the others'
                    table.fail(row, role, f"{problem}. Write dates such as 2024-05-13")
    dates = readings[valid[0]]
    for role in (first, second):
        for row, cell in enumerate(table.text(role)):
            if any(readings[name][cell] != dates[cell] for name in valid):
                orders = " or ".join(f"--date-order {name}" for name in valid)
                table.fail(row, role, f"the day and month of {cell} are ambiguous. Give {orders}")
    doubtful = [cell for cell in cells if len({found[cell] for found in readings.values()}) > 1]
    if doubtful:
        table.ledger.remarks.append(f"Dates are read as {ORDERS[valid[0]]}.")
    is_year_first = [bool(re.match("[0-9]{4}", cell)) for cell in table.text(first)]
    if doubtful and any(is_year_first) and not all(is_year_first):
        table.ledger.cautions.append(
            "its dates are in two styles. A spreadsheet may have swapped some days and months."
        )
    days = {cell: found.toordinal() for cell, found in dates.items() if found}
    released, recaptured = ([days[cell] for cell in table.text(role)] for role in (first, second))
    return np.array(recaptured, np.float64) - released


def _serial_days(cells: set[str], order: str | None) -> dict[str, date]:
    """Return the dates that are a spreadsheet's count of days. 40315 can also be 04/03/15."""
    serials = {
        cell: _EXCEL_DAY_0 + timedelta(int(float(cell)))
        for cell in cells
        if re.fullmatch(r"[2-6][0-9]{4}(\.[0-9]+)?", cell)
    }
    numbers = [cell for cell in cells if re.fullmatch("[0-9]{5,7}", cell)]
    has_others = not set(numbers) <= set(serials)
    is_in_future = any(day > date.today() for day in serials.values())
    follows_order = order and numbers and all(_date(cell, order) for cell in numbers)
    return {} if has_others or is_in_future or follows_order else serials


def _with_dashes(digits: str) -> str:
    """Part a date such as 040315 or 20150403. A spreadsheet drops its leading 0."""
    digits = digits.zfill(len(digits) + len(digits) % 2)
    if re.fullmatch("(19|20)[0-9]{2}(0[1-9]|1[0-2])[0-9]{2}", digits):
        return f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"
    return f"{digits[:2]}-{digits[2:4]}-{digits[4:]}"


def _date(cell: str, order: str) -> date | None:
    text = _TIME.sub("", cell).casefold()
    if re.fullmatch("[0-9]{5,8}", text):
        text = _with_dashes(text)
    parts = re.findall("[0-9]+|[a-z]+", text)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"  # as a spreadsheet writes 13-May-24
    part = dict(zip(order, parts, strict=True))
    try:
        month = _MONTHS.index(part["m"][:3]) + 1 if part["m"].isalpha() else int(part["m"])
        year = int(part["y"])
        if len(part["y"]) == 2:
            year = _FIRST_YEAR_OF_TWO_DIGITS + (year - _FIRST_YEAR_OF_TWO_DIGITS) % 100
        return date(year, month, int(part["d"])) if len(part["y"]) in (2, 4) else None
    except (ValueError, OverflowError):
        return None
