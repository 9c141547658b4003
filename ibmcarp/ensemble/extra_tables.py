"""What a run is asked to write besides its census."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ibmcarp import options
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.ensemble.accounts import Accounts
from ibmcarp.ensemble.controls import Controls, has_catch, has_effort
from ibmcarp.ensemble.diversity import Diversity
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import InputError
from ibmcarp.scenario import Scenario
from ibmcarp.store.recording import Recording
from ipmref.resolved import resolve


class ExtraTables(NamedTuple):
    """The arguments of `simulate` that have these names. They are stored in run.json, in this order."""

    histories: bool
    history_replicates: list[int] | None
    history_years: list[int] | None
    history_seasons: bool
    accounts: bool
    size_classes: list[float] | None
    genotypes: bool
    allele_years: list[int] | None

    @classmethod
    def checked(
        cls,
        scenario: Scenario,
        replicates: int,
        *,
        histories: bool,
        history_replicates: Iterable[int] | None,
        history_years: Iterable[int] | None,
        history_seasons: bool,
        accounts: bool,
        size_classes: Iterable[float] | None,
        genotypes: bool,
        allele_years: Iterable[int] | None,
    ) -> Self:
        """Check the arguments, and turn on `histories` and `accounts` where others imply them."""
        history_replicates = options.chosen(
            "history_replicates", history_replicates, replicates - 1
        )
        history_years = options.chosen_years("history_years", history_years, scenario)
        allele_years = options.chosen_years("allele_years", allele_years, scenario)
        size_classes = _checked_size_classes(scenario, size_classes)
        if genotypes:
            _require_genetics(scenario, "genotypes")
        if allele_years:
            _require_genetics(scenario, "allele_years")

        if history_replicates or history_years or history_seasons or genotypes:
            histories = True
        if size_classes is not None:
            accounts = True
        return cls(
            histories=bool(histories),
            history_replicates=history_replicates,
            history_years=history_years,
            history_seasons=bool(history_seasons),
            accounts=bool(accounts),
            size_classes=size_classes,
            genotypes=bool(genotypes),
            allele_years=allele_years,
        )

    def streamed(self, scenario: Scenario) -> list[str]:
        """Name the tables of individuals, which are written as the run goes."""
        tables = []
        if self.histories:
            tables += ["histories", "pedigree"]
        if _has_captures(scenario):
            tables += ["captures", "capture_histories"]
        if self.history_seasons:
            tables.append("season_histories")
        if self.genotypes:
            tables.append("genotypes")
        return tables

    def wanted(self, scenario: Scenario) -> Wanted:
        return Wanted(
            accounts=self.accounts,
            diversity=scenario.genetics is not None,
            histories=self.histories,
            season_histories=self.history_seasons,
            genotypes=self.genotypes,
            captures=_has_captures(scenario),
            catch=has_catch(scenario),
            effort=has_effort(scenario),
            surveys=bool(scenario.survey),
        )

    def observers(self, ensemble: Ensemble) -> list[Accounts | Diversity | Controls]:
        """Add outputs to an ensemble that has yet to run, and return what makes tables of them."""
        observers: list[Accounts | Diversity | Controls] = [Controls(ensemble)]
        if self.accounts:
            observers.append(Accounts(ensemble, self.size_classes))
        if ensemble.scenario.genetics is not None:
            allele_years = options.from_0(self.allele_years or (), ensemble.scenario)
            observers.append(Diversity(ensemble, allele_years or None))
        return observers

    def recording(self, scenario: Scenario, folder: Path | None) -> Recording | None:
        """Return how the streamed tables are to be written, or None if there are none."""
        tables = self.streamed(scenario)
        if not tables:
            return None
        if folder is not None:
            folder = folder.absolute()

        replicates = None
        if self.history_replicates:
            replicates = frozenset(self.history_replicates)

        is_recorded = np.zeros(scenario.years + 1, np.bool_)
        if self.history_years is None:
            is_recorded[:] = True
        else:
            is_recorded[options.from_0(self.history_years, scenario)] = True
        return Recording(scenario, tables, folder, replicates, is_recorded)


def _checked_size_classes(scenario: Scenario, edges: Iterable[float] | None) -> list[float] | None:
    if edges is None:
        return None
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise InputError(f"size_classes is {edges!r}. Give a list of lengths.")
    length = scenario.length
    return [options.real("One of size_classes", edge, length.min, length.max) for edge in edges]


def _require_genetics(scenario: Scenario, option: str) -> None:
    if scenario.genetics is None:
        raise InputError(f"{option} needs genes. Add [genetics] to the scenario, or leave it out.")


def _has_captures(scenario: Scenario) -> bool:
    return bool(resolve(scenario).in_effect("capture"))
