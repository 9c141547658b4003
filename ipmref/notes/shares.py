"""A note on releases and quotas that read a density, where their author may mean a number of fish."""

from collections.abc import Iterator

from ipmref.resolved import Resolved
from ipmref.resolved.names import all_totals, formulas_of_rates, names_behind
from ipmref.scenario.faults import Fault


def shares_of_densities(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    if tables.area == 1:
        return
    densities = {*all_totals(tables), *(survey.name for survey in tables.survey)}
    for key, formula in formulas_of_rates(tables):
        is_an_amount = "quota" in key or (key[0] == "release" and key[2] == "count")
        read = densities.intersection(names_behind(tables, [formula], into_totals=False))
        if is_an_amount and read:
            yield Fault(
                key,
                f"reads {min(read)}, which is divided by the area of {tables.area:g}. For a share "
                "of all the fish, the formula must multiply by that.",
            )
