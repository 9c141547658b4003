"""The time between two columns of dates."""

import re
from collections.abc import Sequence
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
_SERIAL_DAY = re.compile(r"[2-6][0-9]{4}(\.[0-9]+)?")  # a count of days from then: 1954 to 2091
_FIRST_YEAR_OF_TWO_DIGITS = 1950

Dates = dict[str, date | None]  # what each cell means in one order, if it is a date in that order


def years_between(table: Table, first: Role, second: Role, order: str | None) -> Array:
    """`order` is that of dates in digits alone. Without it, the dates must leave no doubt."""
    starts = table.text(first)
    ends = table.text(second)
    if _are_years(starts) and _are_years(ends):
        table.ledger.remarks.append("The intervals are differences of calendar years.")
        years = table.numbers(second) - table.numbers(first)
    else:
        dates = _read_dates(table, first, second, order)
        days = {cell: found.toordinal() for cell, found in dates.items() if found}
        start_days = np.array([days[cell] for cell in starts], np.float64)
        end_days = np.array([days[cell] for cell in ends], np.float64)
        years = (end_days - start_days) / DAYS_IN_A_YEAR
    table.refuse_any(years < 0, second, f'it is before "{table.heading(first)}". Correct the dates')
    return years


def _are_years(cells: list[str]) -> bool:
    return all(re.fullmatch("(19|20)[0-9]{2}", cell) for cell in cells)


def _read_dates(table: Table, first: Role, second: Role, order: str | None) -> Dates:
    """Return the date of every cell of two columns, all read in one order."""
    cells = set(table.text(first) + table.text(second))
    serials = _serial_days(cells, order)
    if serials:
        example = min(serials)
        table.ledger.remarks.append(
            f"Dates such as {example} are a spreadsheet's, and that one is {serials[example]}."
        )
    by_order: dict[str, Dates] = {}
    for name in ORDERS:
        by_order[name] = {cell: _date(cell, name) for cell in cells}
        by_order[name].update(serials)

    tried = [order] if order else list(ORDERS)
    valid = [name for name in tried if all(by_order[name].values())]
    if not valid:
        likeliest = max(tried, key=lambda name: _count_dates(by_order[name]))
        _require_dates(table, (first, second), by_order[likeliest])
    _require_agreement(table, (first, second), by_order, valid)

    chosen = valid[0]
    order_matters = any(dates != by_order[chosen] for dates in by_order.values())
    if order_matters:
        table.ledger.remarks.append(f"Dates are read as {ORDERS[chosen]}.")
    if order_matters and _are_in_two_styles(table.text(first)):
        table.ledger.cautions.append(
            "its dates are in two styles. A spreadsheet may have swapped some days and months."
        )
    return by_order[chosen]


def _count_dates(dates: Dates) -> int:
    return len([found for found in dates.values() if found])


def _require_dates(table: Table, roles: Sequence[Role], dates: Dates) -> None:
    for role in roles:
        for row, cell in enumerate(table.text(role)):
            if dates[cell] is None:
                problem = f'"{cell[:60]}" is not a date in the order of the others'
                table.fail(row, role, f"{problem}. Write dates such as 2024-05-13")


def _require_agreement(
    table: Table, roles: Sequence[Role], by_order: dict[str, Dates], valid: list[str]
) -> None:
    """Refuse a cell that is one date in one of the `valid` orders, and another date in another."""
    for role in roles:
        for row, cell in enumerate(table.text(role)):
            meanings = {by_order[name][cell] for name in valid}
            if len(meanings) > 1:
                orders = " or ".join(f"--date-order {name}" for name in valid)
                table.fail(row, role, f"the day and month of {cell} are ambiguous. Give {orders}")


def _are_in_two_styles(cells: list[str]) -> bool:
    is_year_first = [bool(re.match("[0-9]{4}", cell)) for cell in cells]
    return any(is_year_first) and not all(is_year_first)


def _serial_days(cells: set[str], order: str | None) -> dict[str, date]:
    """Return the dates that are a spreadsheet's count of days. 40315 can also be 04/03/15."""
    serials = {}
    for cell in cells:
        if _SERIAL_DAY.fullmatch(cell):
            serials[cell] = _EXCEL_DAY_0 + timedelta(days=int(float(cell)))
    numbers = [cell for cell in cells if re.fullmatch("[0-9]{5,7}", cell)]
    if any(cell not in serials for cell in numbers):
        return {}
    if any(day > date.today() for day in serials.values()):
        return {}
    if order and numbers and all(_date(cell, order) for cell in numbers):
        return {}
    return serials


def _with_dashes(digits: str) -> str:
    """Part a date such as 040315 or 20150403. A spreadsheet drops its leading 0."""
    if len(digits) % 2:
        digits = f"0{digits}"
    if re.fullmatch("(19|20)[0-9]{2}(0[1-9]|1[0-2])[0-9]{2}", digits):
        return f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"
    return f"{digits[:2]}-{digits[2:4]}-{digits[4:]}"


def _date(cell: str, order: str) -> date | None:
    """A leading year of four digits, or a month's name, overrules `order`."""
    text = _TIME.sub("", cell).casefold()
    if re.fullmatch("[0-9]{5,8}", text):
        text = _with_dashes(text)
    parts = re.findall("[0-9]+|[a-z]+", text)
    if len(parts) != 3:
        return None
    first, second, _ = parts
    if len(first) == 4 and first.isdigit():
        order = "ymd"
    elif first.isalpha():
        order = "mdy"
    elif second.isalpha():
        order = "dmy"  # as a spreadsheet writes 13-May-24
    part = dict(zip(order, parts, strict=True))
    if len(part["y"]) not in (2, 4):
        return None
    try:
        return date(_year(part["y"]), _month(part["m"]), int(part["d"]))
    except (ValueError, OverflowError):
        return None


def _year(text: str) -> int:
    year = int(text)
    if len(text) == 2:
        return _FIRST_YEAR_OF_TWO_DIGITS + (year - _FIRST_YEAR_OF_TWO_DIGITS) % 100
    return year


def _month(text: str) -> int:
    if text.isalpha():
        return _MONTHS.index(text[:3]) + 1
    return int(text)
