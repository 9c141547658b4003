"""What a run is asked to write besides its census."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ibmcarp import options
from ibmcarp.engine.core.steps import Wanted
from ibmcarp.ensemble.accounts import Accounts
from ibmcarp.ensemble.diversity import Diversity
from ibmcarp.ensemble.replicates import Ensemble
from ibmcarp.errors import InputError
from ibmcarp.scenario import Scenario
from ibmcarp.store.recording import Recording
from ipmref.resolved import resolve


class ExtraTables(NamedTuple):
    """The arguments of `simulate` that have these names."""

    histories: bool
    history_replicates: list[int] | None
    history_years: list[int] | None
    history_seasons: bool
    accounts: bool
    size_classes: list[float] | None
    genotypes: bool
    allele_years: list[int] | None

    @classmethod
    def checked(cls, scenario: Scenario, replicates: int, **asked: Any) -> Self:
        most = {
            "history_replicates": replicates - 1,
            "history_years": scenario.years,
            "allele_years": scenario.years,
        }
        asked |= {name: options.chosen(name, asked[name], last) for name, last in most.items()}
        if (edges := asked["size_classes"]) is not None:
            if isinstance(edges, str) or not isinstance(edges, Iterable):
                raise InputError(f"size_classes is {edges!r}. Give a list of lengths.")
            length = scenario.length
            asked["size_classes"] = [
                options.real("One of size_classes", z, length.min, length.max) for z in edges
            ]
        for name in ("genotypes", "allele_years"):
            if asked[name] and not scenario.genetics:
                raise InputError(
                    f"{name} needs genes. Add [genetics] to the scenario, or leave it out."
                )
        asked |= {name: bool(asked[name]) for name in ("history_seasons", "genotypes")}
        asked["histories"] = any(
            value for name, value in asked.items() if name.startswith(("histor", "genotypes"))
        )
        asked["accounts"] = bool(asked["accounts"] or edges is not None)
        return cls(**asked)

    def streamed(self, scenario: Scenario) -> list[str]:
        wanted = dict.fromkeys(("histories", "pedigree"), self.histories)
        wanted |= dict.fromkeys(
            ("captures", "capture_histories"), bool(resolve(scenario).in_effect("capture"))
        )
        wanted |= {"season_histories": self.history_seasons, "genotypes": self.genotypes}
        return [name for name, on in wanted.items() if on]

    def wanted(self, scenario: Scenario) -> Wanted:
        return Wanted(
            accounts=self.accounts,
            diversity=_has_loci(scenario),
            histories=self.histories,
            season_histories=self.history_seasons,
            genotypes=self.genotypes,
            captures=bool(resolve(scenario).in_effect("capture")),
        )

    def observers(self, ensemble: Ensemble) -> list[Accounts | Diversity]:
        found: list[Accounts | Diversity] = (
            [Accounts(ensemble, self.size_classes)] if self.accounts else []
        )
        return (
            [*found, Diversity(ensemble, self.allele_years)]
            if _has_loci(ensemble.scenario)
            else found
        )

    def recording(self, scenario: Scenario, folder: Path | None) -> Recording | None:
        years = np.full(scenario.years + 1, self.history_years is None)
        years[self.history_years or []] = True
        replicates = frozenset(self.history_replicates or ()) or None
        tables = self.streamed(scenario)
        return (
            Recording(scenario, tables, folder and folder.absolute(), replicates, years)
            if tables
            else None
        )


def _has_loci(scenario: Scenario) -> bool:
    return bool(scenario.genetics and scenario.genetics.named_loci)
