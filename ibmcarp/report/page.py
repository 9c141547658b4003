"""report.html: one page that needs no network, no script and no other file."""

import json
from itertools import islice
from typing import NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ibmcarp.report.decision_table import decisions_in_words
from ibmcarp.report.pictures import pictures_of
from ibmcarp.store.folder import Record
from ibmcarp.store.stored import Tables
from ibmcarp.words import check_status, figure, number

_TEMPLATES = Environment(
    loader=PackageLoader("ibmcarp.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
_MOST_ROWS = 60


class _Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]
    more: int  # rows that are left out
    key: str = ""  # how to read it


class _Check(NamedTuple):
    status: str
    check: str
    message: str


_TABLE_TITLES = {
    "risk_summary": "Measures",
    "risk_spread": "The chance, over the draws of the parameters",
    "stopping": "Declaring success",
    "rare": "Estimate",
    "recovery": "Times",
    "sweep": "Table",
    "sensitivity_long_run": "In the long run",
    "check_untested": "Untested",
    "variance_scales": "Sizes",
}


def _table(title: str, frame: pd.DataFrame) -> _Table:
    rows = []
    for values in frame.head(_MOST_ROWS).itertuples(index=False):
        cells = []
        for column, value in zip(frame.columns, values, strict=True):
            if pd.isna(value):
                cells.append("")
            elif isinstance(value, float) and column.endswith("_year"):
                cells.append(f"{value:.0f}")
            elif isinstance(value, float):
                cells.append(number(value))
            else:
                cells.append(str(value))
        rows.append(cells)
    return _Table(title, list(frame.columns), rows, more=len(frame) - len(rows))


def _tables(result: Tables) -> list[_Table]:
    tables = []
    for name, title in _TABLE_TITLES.items():
        if name in result.tables and len(result.table(name)):
            tables.append(_table(title, result.table(name)))
    return tables


def _leading(result: Tables) -> list[_Table]:
    """Return the table that stands before the figures, if there is one."""
    if "decisions" in result.tables:
        shown = decisions_in_words(result, _MOST_ROWS)
        more = len(result.decisions) - len(shown.rows)
        return [_Table("Decisions", shown.headings, shown.rows, more, shown.key)]
    if "analysis" not in result.tables:
        return []
    rows = []
    for measure, *values in result.analysis.itertuples(index=False):
        rows.append([measure, *map(figure, values)])
    columns = ["measure", "IPM", "individuals", "95% interval: lower", "upper"]
    return [_Table("The life history of the females", columns, rows, more=0)]


def _checks(result: Tables) -> list[_Check]:
    if "checks" not in result.tables:
        return []
    rows = result.checks[["passed", "check", "message"]].to_numpy()
    return [_Check(check_status(passed, check), check, message) for passed, check, message in rows]


def page(result: Tables, record: Record) -> str:
    """Return the report of a result, given its run.json."""
    versions = [f"{name} {version}" for name, version in record["versions"].items()]
    facts = {
        "Command": result.command,
        "Seed": result.seed,
        "Finished": record["finished"],
        "Options": json.dumps(result.options, ensure_ascii=False),
        "Platform": record["platform"],
        "Versions": ", ".join(versions),
    }
    return _TEMPLATES.get_template("report.html.jinja").render(
        name=result.scenario.name,
        paragraphs=result.summary.split("\n\n"),
        notes=result.scenario.notes,
        readings=result.readings,
        checks=_checks(result),
        leading=_leading(result),
        pictures=list(pictures_of(result)),
        tables=_tables(result),
        facts=facts,
        scenario=json.dumps(record["scenario"], indent=1, ensure_ascii=False),
    )


def notebook_view(result: Tables) -> str:
    """Return the summary and the first figure."""
    paragraphs = result.summary.split("\n\n")
    paragraphs += [f"Note: {note}" for note in result.scenario.notes]
    paragraphs += result.readings
    pictures = []
    if result.command != "rare":  # Its only figures are of the scenario.
        pictures = list(islice(pictures_of(result), 1))
    return _TEMPLATES.get_template("notebook.html.jinja").render(
        paragraphs=paragraphs, checks=_checks(result), pictures=pictures, tables=result.tables
    )
