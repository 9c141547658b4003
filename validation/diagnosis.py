"""How often `check` names the slips that were made, and how often it names some that were not."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import ibmcarp
from ibmcarp.checking.claim import read_claim
from ibmcarp.checking.diagnosis.naming import diagnosis
from ibmcarp.checking.diagnosis.search import gaps_if_any, widest_gap
from ibmcarp.checking.diagnosis.slips import rate_factors
from ibmcarp.checking.diagnosis.targets import Counts
from ipmref.internal import System, censuses, mean_draws
from ipmref.scenario import plain
from validation import published_ipms
from validation.case import Case, on_all_cores
from validation.windows import study_of


class _Kind(NamedTuple):
    """What is made wrong in a table."""

    name: str
    slips: int = 0
    has_factor: bool = False
    drifts: bool = False  # smoothly, as no rate would make it
    is_mistyped: bool = False

    @property
    def is_known(self) -> bool:
        return not (self.drifts or self.is_mistyped)


_ONE_SLIP = _Kind("one slip", slips=1)
_KINDS = (
    _ONE_SLIP,
    _Kind("two slips", slips=2),
    _Kind("a factor", has_factor=True),
    _Kind("a slip and a factor", slips=1, has_factor=True),
    _Kind("no known slip", drifts=True),
    _Kind("a mistyped formula", is_mistyped=True),
)


def _scenario(which: int) -> ibmcarp.Scenario:
    river = {"years": 20, "mesh.points": 120, "harvest.first_year": 4, "harvest.last_year": 12}
    carp = {"years": 25, "mesh.points": 120, "release.first_year": 5, "release.last_year": 12}
    return (
        ibmcarp.load("river-harvest", changes=river),
        ibmcarp.load("grass-carp-yy", changes=carp | {"release.count": 300}),
        published_ipms.load("cod").with_values({"mesh.points": 160}),
    )[which]


def table_of(
    counts: np.ndarray, scenario: ibmcarp.Scenario, groups: tuple[str, ...]
) -> pd.DataFrame:
    """Return counts[census, node, group] as another program would write them."""
    index = pd.MultiIndex.from_product(
        [range(len(counts)), scenario.nodes, groups], names=["year", "node", "group"]
    )
    return pd.DataFrame({"count": counts.ravel()}, index).reset_index()


def _mistyped(cod: ibmcarp.Scenario, generator: np.random.Generator) -> ibmcarp.Scenario:
    """Move one curve along the lengths, which no known slip and no factor does."""
    key = str(generator.choice(["survival", "spawning"]))
    shift = generator.uniform(0.5, 3) * generator.choice([-1, 1])
    written = str(plain(getattr(cod.life, key)))
    return cod.with_values({f"life.{key}": re.sub(r"\bz\b", f"(z + {shift:.3f})", written)})


def _trial(kind: _Kind, seed: int) -> str | None:
    """Return what came of some slips, or None if they do not make a table that fails."""
    generator = np.random.default_rng([seed, _KINDS.index(kind)])
    scenario = _scenario(2 if kind.is_mistyped else seed % 3)
    study = study_of(scenario, seed, effort=1)

    def target_for(counts: np.ndarray) -> Counts:
        return Counts(study, read_claim(table_of(counts, scenario, study.groups), scenario))

    right = target_for(study.ipm.own.counts[0])
    known = [slip for slip in right.slips() if not slip.late]
    slips = [known[place] for place in generator.choice(len(known), kind.slips, replace=False)]
    if kind.has_factor:
        factors = rate_factors(scenario)
        slips.append(factors[generator.integers(len(factors))].at(generator.uniform(0.5, 0.95)))
    effects = [widest_gap(gaps_if_any(right, some)) for some in [slips, *([one] for one in slips)]]
    if slips and (min(effects) < 0.02 or gaps_if_any(right, slips) is None):
        return None
    if len({slip.family for slip in slips}) < len(slips):
        return None

    system = right.system(slips)
    if kind.is_mistyped:
        system = System(_mistyped(scenario, generator))
    if system.groups != study.groups:
        return None
    counts = np.array(
        [fish.sum(axis=(2, 3)) for fish in censuses(system, mean_draws(scenario)[None])]
    )
    if kind.is_mistyped and widest_gap(target_for(counts).gaps([])) < 0.02:
        return None
    if kind.drifts:
        years = np.arange(len(counts))[:, None, None]
        counts *= 1 + generator.uniform(0.02, 0.2) * np.sin(years / generator.uniform(2, 8))
    message = diagnosis(target_for(counts)).row.message
    if message.startswith("None"):
        return "none named"
    if slips and all(slip.words in message for slip in slips):
        return "named"
    return "others, exactly" if "reproduces" in message else "others, with a doubt"


def run(case: Case) -> None:
    for kind in _KINDS[:1] if case.quick else _KINDS:
        trials = on_all_cores(partial(_trial, kind), range(4 if case.quick else 45))
        found = pd.Series(trials).dropna().value_counts()
        said = ", ".join(f"{outcome}: {count}" for outcome, count in found.items())
        if kind == _ONE_SLIP:
            case.require(kind.name, set(found.index) == {"named"}, said)
        elif not kind.is_known:
            case.require(kind.name, set(found.index) == {"none named"}, said)
        else:
            case.report(kind.name, said)
