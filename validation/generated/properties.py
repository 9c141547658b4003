"""What must hold in every scenario. Each function raises AssertionError if it does not."""

import tomllib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

import ibmcarp
from ibmcarp import Result, Scenario
from ibmcarp.errors import InputWarning
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.stopping import has_rules
from ibmcarp.store.journal import Journal
from ipmref.resolved import resolve
from ipmref.scenario.groups import GENOTYPE_OF, SEX_OF
from ipmref.scenario.tables import genes_felt
from validation.generated import batches
from validation.generated.programmes import in_calendar_years

REPLICATES = 2
_START = 2031
_DEATHS = ["died", "harvested", "lost_moving", "evicted", "spent", "crowded", "inbred"]
_SHRUNK = {
    "ibmcarp.engine.chunk._TILE_SIZE": 16,
    "ibmcarp.engine.chunk._FIRST_CAPACITY": 1,
    "ibmcarp.engine.chunk._LOG_ROWS": 300,
    "ibmcarp.engine.chunk._SHARED_FROM": 30,
    "ibmcarp.ensemble.jobs.FISH_PER_CALL": 2000,
    "ibmcarp.questions.rare.FISH_PER_CALL": 2000,
    "ibmcarp.ensemble.replicates._CHUNKS_PER_THREAD": 1000,
    "ibmcarp.store.recording._ROWS_PER_GROUP": 1500,
    "ibmcarp.store.recording._ROWS_IN_CACHE": 1000,
    "ibmcarp.questions.experiment._COUNTS_PER_BATCH": 1,
}


@contextmanager
def shrunk() -> Iterator[None]:
    """Shrink every threshold, so that a few hundred fish take the paths that millions do."""
    with ExitStack() as stack:
        for name, value in _SHRUNK.items():
            stack.enter_context(patch(name, value))
        yield


@contextmanager
def as_if_tables_were_long() -> Iterator[None]:
    """Treat any harvests, mortality and releases as a table by year. Some then draw other fish."""
    with (
        patch("ipmref.resolved.whole._TURNS_PER_STRETCH", 1),
        patch("ipmref.resolved.changed._LONG", 0),
        patch("ipmref.resolved.acting._FEW", 0),
    ):
        yield


def check_all(scenario: Scenario, folder: Path, seed: int) -> None:
    """Check everything but the mean."""
    with warnings.catch_warnings(), patch("ibmcarp.results.report_of", lambda *_: ""):
        warnings.simplefilter("ignore", InputWarning)
        toml_round_trips(scenario)
        plain = ibmcarp.simulate(scenario, replicates=REPLICATES + 1, seed=seed, threads=1)
        census = plain.census[plain.census["replicate"] < REPLICATES]
        recorded = _recorded(scenario, folder / "whole", seed, threads=1)
        assert_frame_equal(recorded.census, census, check_exact=True, obj="recording")
        with shrunk():
            same_tables(_resumed(scenario, folder / "resumed", seed), recorded)
            counts_match_the_census(scenario, plain)
        following_rules_changes_no_fish(scenario, plain.seed)
        neutral_genes_change_nothing(scenario, plain)
        a_draw_is_as_if_written(scenario, plain)
        calendar_years_change_nothing(scenario, plain)
        batches.change_nothing(scenario, seed)
        accounts_balance(recorded)
        controls_match_the_accounts(recorded)
        histories_tally(recorded)


def toml_round_trips(scenario: Scenario) -> None:
    again = Scenario(**tomllib.loads(scenario.to_toml()))
    assert again == scenario
    assert again.to_toml() == scenario.to_toml()


def _recorded(scenario: Scenario, out: Path, seed: int, **options: Any) -> Result:
    genes = {}
    if scenario.genetics:
        genes = {"genotypes": True, "allele_years": [scenario.calendar_start + 1]}
    return ibmcarp.simulate(
        scenario,
        replicates=REPLICATES,
        seed=seed,
        out=out,
        history_seasons=True,
        accounts=True,
        **genes | options,
    )


def _resumed(scenario: Scenario, out: Path, seed: int) -> Result:
    """Stop after one replicate, and go on. Each has threads to share its tiles among."""
    save = Journal.save

    def save_the_first(journal: Journal, batch: str, replicates: range, outputs: Any) -> None:
        if replicates.start == 0:
            save(journal, batch, replicates, outputs)
            raise KeyboardInterrupt

    with patch.object(Journal, "save", save_the_first), suppress(KeyboardInterrupt):
        _recorded(scenario, out, seed, threads=2 * REPLICATES)
    assert not (out / "run.json").exists()
    return _recorded(scenario, out, seed, threads=3, resume=True)


def same_tables(first: Result, second: Result) -> None:
    """Sums over other tiles can differ in their last digit, and rows can come in another order."""
    assert set(first.tables) == set(second.tables)
    for name in first.tables:
        tables = [first.table(name), second.table(name)]
        if "fish_id" in tables[0]:
            keys = [key for key in ("replicate", "fish_id", "year", "season") if key in tables[0]]
            tables = [table.sort_values(keys, ignore_index=True) for table in tables]
        assert tables[0].dtypes.equals(tables[1].dtypes), name
        for column in tables[0]:
            one, other = (table[column] for table in tables)
            is_sum = one.dtype == np.float64
            same = (
                np.allclose(one, other, 1e-11, 0, equal_nan=True) if is_sum else one.equals(other)
            )
            assert same, f"{name}: {column}"


def neutral_genes_change_nothing(scenario: Scenario, plain: Result) -> None:
    resolved = resolve(scenario)
    lives = resolved.lives("spawn")
    if genes_felt(scenario) or any(life.mating == "none" for life in lives):
        return
    other = scenario.with_values({"genetics": None if scenario.genetics else {"loci": 3}})
    found = ibmcarp.simulate(other, replicates=REPLICATES + 1, seed=plain.seed, threads=2)
    assert_frame_equal(found.census, plain.census, check_exact=True, obj="neutral genes")


def a_draw_is_as_if_written(scenario: Scenario, plain: Result) -> None:
    """The last replicate is run again, in a scenario that has its draws for values."""
    if not scenario.uncertain:
        return
    drawn = plain.parameters[plain.parameters["replicate"] == REPLICATES]
    written = scenario.with_values({"uncertain": []})
    written = written.with_values(dict(zip(drawn["key"], drawn["value"], strict=True)))
    found = ibmcarp.simulate(written, replicates=REPLICATES + 1, seed=plain.seed, threads=1)
    counts = [one.census.query(f"replicate == {REPLICATES}")["count"] for one in (found, plain)]
    assert counts[0].equals(counts[1]), "a draw"


def calendar_years_change_nothing(scenario: Scenario, plain: Result) -> None:
    if scenario.calendar_start or plain.seed % 4 > 1:  # Odd seeds have formulas.
        return
    dated = Scenario(**in_calendar_years(scenario.to_dict(), _START))
    found = ibmcarp.simulate(dated, replicates=REPLICATES + 1, seed=plain.seed, threads=1)
    for name in plain.tables:
        table = found.table(name)
        if "year" in table:
            table = table.assign(year=table["year"] - _START)
        assert_frame_equal(table, plain.table(name), obj=f"{name} in calendar years")


def counts_match_the_census(scenario: Scenario, plain: Result) -> None:
    """The analyses count in another way, and stop a replicate early."""
    females = plain.census[plain.census["group"].isin(["female", "yy_female"])]
    expected = females.pivot_table("count", "replicate", "year", "sum")
    experiment = Experiment("test", scenario, {"seed": plain.seed, "threads": 2})
    assert (experiment.totals(scenario, "individuals", len(expected)) == expected).all(axis=None)


def following_rules_changes_no_fish(scenario: Scenario, seed: int) -> None:
    """The rules are shown other findings than the surveys', and the true ones must be put back."""
    if not has_rules(scenario):
        return
    experiment = Experiment("test", scenario, {"seed": seed, "threads": 1})
    replicates = range(5 * REPLICATES)
    followed = experiment.individuals(scenario, replicates, series=["declarations"])
    assert (followed.totals == experiment.individuals(scenario, replicates).totals).all()
    if len(scenario.season) == 1:
        declarations = followed.programme["declarations"]
        at_the_census = followed.totals[replicates, declarations["year"]]
        assert (declarations["fish"] == at_the_census)[declarations["is_made"]].all()


def _sums(table: pd.DataFrame, by: list[str], column: str | None = None) -> dict[Any, int]:
    """Return the rows, or a column's sum, by key, without the zeros."""
    groups = table.groupby(by, observed=True)
    sums = groups[column].sum() if column else groups.size()
    return sums[sums != 0].to_dict()


def accounts_balance(result: Result) -> None:
    cell = ["replicate", "year", "node", "group"]
    accounts = result.accounts
    gains = accounts[["born", "released", "moved_in"]].sum(axis=1)
    losses = accounts[["moved_out", *_DEATHS]].sum(axis=1)
    census = result.census
    later = census.groupby(["replicate", "node", "group"], observed=True)["count"].shift(-1)
    changes = census.assign(change=(later - census["count"]).fillna(0))
    assert _sums(accounts.assign(net=gains - losses), cell, "net") == _sums(changes, cell, "change")
    season = ["replicate", "year", "season", "group"]
    assert _sums(accounts, season, "moved_in") == _sums(accounts, season, "moved_out")
    for classes in (result.ages, result.sizes):
        assert _sums(classes, cell, "count") == _sums(census, cell, "count")


def controls_match_the_accounts(result: Result) -> None:
    place = ["replicate", "year", "node"]
    cell = [*place, "group"]
    if "catch" in result.tables:
        assert _sums(result.catch, cell, "count") == _sums(result.accounts, cell, "harvested")
    if "effort" in result.tables:
        assert _sums(result.effort, place, "released") == _sums(result.accounts, place, "released")


def _with_group(table: pd.DataFrame) -> pd.DataFrame:
    kinds = pd.DataFrame({"sex": SEX_OF, "genotype": GENOTYPE_OF}).reset_index(names="group")
    return table.merge(kinds)


def histories_tally(result: Result) -> None:
    cell = ["replicate", "year", "node", "group"]
    fish = ["replicate", "fish_id"]
    histories = _with_group(result.histories)
    pedigree = result.pedigree.set_index(fish)
    assert pedigree.index.is_unique
    assert _sums(histories, cell) == _sums(result.census, cell, "count")

    fates = pedigree["fate"].value_counts()
    assert fates.get(_DEATHS, 0).tolist() == result.accounts[_DEATHS].sum().tolist()
    origins = pedigree["origin"].value_counts()
    for origin in ("born", "released"):
        assert origins.get(origin, 0) == result.accounts[origin].sum()

    lives = histories.groupby(fish)["year"].agg(["min", "max", "size"])
    seen = pedigree.dropna(subset="first_year").sort_index()
    assert np.array_equal(lives[["min", "max"]], seen[["first_year", "last_year"]].astype(int))
    assert (lives["size"] == lives["max"] - lives["min"] + 1).all()

    born = pedigree[pedigree["origin"] == "born"].reset_index()
    mothers = pedigree.loc[pd.MultiIndex.from_frame(born[["replicate", "mother_id"]])]
    assert (mothers["sex"] == "female").all()
    assert (mothers["genotype"] != "sterile").all()
