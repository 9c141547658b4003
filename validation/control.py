"""Fisheries, surveys, stopping rules, costs and stable starts, against closed forms.

Each is also tested against the answer that a likely slip would give.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

import ibmcarp
from ibmcarp import Result, Scenario
from validation.case import FALSE_ALARM, Case
from validation.scenarios import plain, seasons, stock

_Z_LIMIT = stats.norm.isf(FALSE_ALARM / 2)


def dying(fish: int, survival: Any, years: int, **keys: Any) -> Scenario:
    """Females that never breed or grow, with lengths of 50 +- 10."""
    life = {"survival": survival, "weight": "z^3 / 1e5"}
    season = seasons(year="survive")
    return plain(life, years=years, season=season, initial=[stock("female", fish)], **keys)


def by_year(table: pd.DataFrame, column: str = "count") -> np.ndarray:
    """Return [replicate, year], summed over nodes and groups."""
    return table.pivot_table(column, "replicate", "year", "sum").to_numpy()


def _run(case: Case, scenario: Scenario) -> Result:
    return ibmcarp.simulate(scenario, replicates=2000 if case.quick else 40_000, seed=1)


def _ipm_is(case: Case, what: str, table: pd.DataFrame, column: str, expected: Any) -> None:
    error = np.abs(table.groupby("year")[column].sum() / expected - 1).max()
    case.require(f"{what}, in the IPM", error < 1e-4, f"within {error:.1g}")


def _fishing(case: Case) -> None:
    """Natural deaths come first, so a year's catch is N exp(-M) (1 - exp(-F s))."""
    m = 0.2
    f = 0.8
    harvest = {"f": f, "selectivity": "exp(-((z - 60) / 15)^2 / 2)"}
    scenario = dying(200, {"form": "instantaneous", "m": m}, 4, harvest=[harvest])

    def catch(chance: Any, weight: Any) -> np.ndarray:
        def at_length(z: float) -> np.ndarray:
            caught = chance(f * np.exp(-(((z - 60) / 15) ** 2) / 2))
            left = 200 * (np.exp(-m) * (1 - caught)) ** np.arange(4)
            return left * np.exp(-m) * caught * weight(z) * stats.norm.pdf(z, 50, 10)

        return integrate.quad_vec(at_length, 0, 150)[0]

    result = _run(case, scenario)
    for column, weight in {"count": lambda z: 1, "biomass": lambda z: z**3 / 1e5}.items():
        exact = catch(lambda hazard: 1 - np.exp(-hazard), weight)
        as_a_rate = catch(lambda hazard: hazard, weight)
        what = f"the catch's {column} under F, M and a dome"
        case.mean_is(what, by_year(result.catch, column), exact, wrong=as_a_rate)
        _ipm_is(case, what, result.expected_catch, column, exact)


def _quotas(case: Case) -> None:
    for measure, column in (("fish", "count"), ("biomass", "biomass")):
        harvest = {"quota": {measure: 40}, "selectivity": "plogis(z, 50, 5)"}
        result = _run(case, dying(400, 0.9, 3, harvest=[harvest]))
        before_natural_deaths = np.full(3, 40 * 0.9)
        what = f"a quota of {measure} is the mean catch"
        case.mean_is(
            what, by_year(result.catch, column), np.full(3, 40), wrong=before_natural_deaths
        )
        _ipm_is(case, what, result.expected_catch, column, 40)

    result = _run(case, dying(30, 1, 3, harvest=[{"quota": {"fish": 40}, "max_f": 0.5}]))
    limited = 30 * (1 - np.exp(-0.5)) * np.exp(-0.5 * np.arange(3))
    case.mean_is("max_f limits a quota", by_year(result.catch), limited, wrong=[30, 0, 0])
    _ipm_is(case, "max_f limits a quota", result.expected_catch, "count", limited)


def _responses(case: Case) -> None:
    years = np.arange(6)
    result = _run(case, dying(20, 0.6, 5, release=[stock("female", "0.5 * N")]))
    share = 20 * (0.6 + 0.5) ** years
    of_survivors = 20 * (0.6 * 1.5) ** years
    case.mean_is("a release of half of N", by_year(result.census), share, wrong=of_survivors)
    _ipm_is(case, "a release of half of N", result.expected, "count", share)

    survey = {"name": "seen", "group": "female", "probability": 0.2}
    release = stock("yy_male", "3 * seen")
    result = _run(case, dying(50, 0.8, 5, survey=[survey], release=[release]))
    chance = 0.2 * 0.8 ** years[1:]
    seen = by_year(result.surveys)
    case.mean_is("a survey's count", seen, 50 * chance, wrong=50 * chance / 0.8)
    squares = (seen - 50 * chance) ** 2
    case.mean_is("its variance", squares, 50 * chance * (1 - chance), wrong=50 * chance)
    stocked = 3 * 50 * np.r_[0, chance[:-1]]
    released = by_year(result.effort, "released")
    case.mean_is("a release of 3 for each fish last seen", released, stocked, wrong=150 * chance)
    _ipm_is(case, "that release", result.expected_effort.query("year > 0"), "released", stocked[1:])

    # In year 1 there are Binomial(20, 1/2) fish, and the harvest then takes all that live.
    result = _run(case, dying(20, 0.5, 2, harvest=[{"rate": 1, "first_year": 1, "when": "N > 10"}]))
    fish = np.arange(21)
    caught = 0.5 * fish * stats.binom.pmf(fish, 20, 0.5)
    found = by_year(result.catch)[:, 1]
    case.mean_is("a harvest when N > 10", found, caught[11:].sum(), wrong=caught[10:].sum())


def stopping_rule() -> Scenario:
    """Six fish are hunted until three surveys in a row have found none."""
    survey = {"name": "seen", "probability": 0.3}
    return dying(
        6, 1, 12, survey=[survey], harvest=[{"rate": 0.25, "when": "years_since(seen) < 3"}]
    )


def stopping_chances(blanks: int = 3) -> dict[str, float]:
    """Follow the Markov chain of [fish, blank surveys in a row] until the hunt first stops."""
    fish = np.arange(7)
    thinning = stats.binom.pmf(fish[:, None], fish, 0.75)  # [after, before]
    missed = 0.7**fish
    hunted = np.zeros((7, blanks))
    hunted[6, 0] = 1
    declared = np.zeros((12, 7))  # [year, fish]
    for year in range(1, 12):
        hunted = thinning @ hunted
        declared[year] = hunted[:, -1] * missed
        found = hunted.sum(axis=1) * (1 - missed)
        hunted = np.column_stack([found, hunted[:, :-1] * missed[:, None]])

    wrongly = declared[:, 1:]
    surveys_left = 11 - np.arange(12)  # that could start the hunt again within the run
    resumed = wrongly * (1 - missed[1:] ** surveys_left[:, None])
    return {
        "declared": declared.sum(),
        "mean_time": np.arange(12) @ declared.sum(axis=1) / declared.sum(),
        "false_success": wrongly.sum(),
        "false_if_declared": wrongly.sum() / declared.sum(),
        "resumed_if_false": resumed.sum() / wrongly.sum(),
    }


def _estimate_is(case: Case, what: str, row: Any, exact: float, *, wrong: float) -> None:
    """The standard error is read off the 95% interval."""
    error = (row.upper - row.lower) / 2 / stats.norm.isf(0.025)
    score = abs(row.estimate - exact) / error
    planted = abs(row.estimate - wrong) / error
    found = f"{row.estimate:.5g} against {exact:.5g}; z is {score:.1f}, and {planted:.3g} for a wrong theory"
    case.require(what, score <= _Z_LIMIT < planted, found)


def _stopping(case: Case) -> None:
    result = ibmcarp.risk(stopping_rule(), replicates=50_000 if case.quick else 1_000_000, seed=1)
    rows = {row.measure: row for row in result.stopping.itertuples()}
    a_year_early = stopping_chances(blanks=2)
    for name, exact in stopping_chances().items():
        _estimate_is(case, f"a stopping rule: {name}", rows[name], exact, wrong=a_year_early[name])


def _measures(case: Case) -> None:
    """Five fish each last a year with chance 0.8 exp(-0.5). Fishing goes on while there are any."""
    years = np.arange(61)
    alive = (0.8 * np.exp(-0.5)) ** years
    any_left = 1 - (1 - alive) ** 5
    mean_weight = (50**3 + 3 * 50 * 10**2) / 1e5
    catch = 5 * 0.8 * (1 - np.exp(-0.5)) * alive[:-1]
    cost = 0.5 * 100 * any_left[:-1] @ 1.1 ** -years[:-1]
    exact_and_wrong = {
        (60, "years_to_eradication"): (any_left.sum(), any_left[1:].sum()),
        (60, "cost"): (cost, cost / 1.1),
        (3, "establishment"): (any_left[3], any_left[2]),
        (3, "biomass"): (5 * alive[3] * mean_weight, 5 * alive[3] * 50**3 / 1e5),
        (3, "catch"): (catch[:3].sum(), catch[:2].sum()),
        (3, "catch_biomass"): (catch[:3].sum() * mean_weight, catch[:3].sum()),
    }
    scenario = dying(5, 0.8, 60, harvest=[{"f": 0.5, "cost": 100, "when": "N > 0"}])
    for (length, measure), (exact, wrong) in exact_and_wrong.items():
        result = ibmcarp.sweep(
            scenario,
            vary={"years": [length]},
            measures=measure,
            discount=0.1 if measure == "cost" else None,
            replicates=20_000 if case.quick else 400_000,
            seed=1,
        )
        (row,) = result.sweep.itertuples()
        _estimate_is(case, f"the measure {measure}", row, exact, wrong=wrong)


def aged(density: Any, **start: Any) -> Scenario:
    """Females that need no mate. Half of them live, and each of age 2 or more leaves 2 recruits."""
    life = {"survival": 0.5, "spawning": "age >= 2", "spawners_must_survive": False, "weight": 1}
    life |= {"density": density, "mating": "none", "female_fraction": 1}
    initial = [{"state": "stable", **start}]
    return plain(life, years=4, plus_age=2, season=seasons(year="survive spawn"), initial=initial)


def _stable_starts(case: Case) -> None:
    """With y yearlings and a adults, y' = 2 D a and a' = (y + a) / 2."""
    growth = (1 + 17**0.5) / 4  # the root of lambda^2 - lambda / 2 - 1
    result = _run(case, aged("none", count=100))
    size = 100 * growth ** np.arange(5)
    all_adults = [100, 250, 225, 362.5, 406.25]
    what = "a stable start grows by lambda from its first year"
    case.mean_is(what, by_year(result.census), size, wrong=all_adults)
    _ipm_is(case, what, result.expected, "count", size)

    # D = 1 / (1 + b N) is 1/2 at the equilibrium, and the first year's mean is exact.
    result = _run(case, aged({"form": "beverton_holt", "on": "biomass", "a": 1, "b": 1e-3}))
    what = "a stable start holds at its equilibrium"
    case.mean_is(what, by_year(result.census)[:, 1], 1000, wrong=1005)
    _ipm_is(case, what, result.expected, "count", 1000)


def run(case: Case) -> None:
    for study in (_fishing, _quotas, _responses, _stopping, _measures, _stable_starts):
        study(case)
