"""The answer of `analyse`, in words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.questions.analysis.caveats import caveats
from ibmcarp.questions.analysis.cohort import Cohort
from ibmcarp.questions.analysis.crowded import Crowded
from ibmcarp.questions.analysis.extinction import Lines
from ibmcarp.questions.analysis.one_year import OneYear
from ibmcarp.questions.analysis.populations import LongRun
from ibmcarp.questions.analysis.subject import BARELY_DAMPED, Measure, Subject
from ibmcarp.questions.analysis.surfaces import Collapse
from ibmcarp.questions.analysis.weather import Weather
from ibmcarp.questions.intervals import mean_of
from ibmcarp.words import listed, number, percent, plural
from ipmref.internal import processes

_FAR_OUTSIDE = 2.5  # half-widths of an interval, which chance passes less than once in 10,000 times
_SLIGHT = 1e-3  # a relative gap
_NEUTRAL = 1e-6
_OTHER_NEWBORN = 0.1  # a relative gap between R0 and lifetime_daughters


class Findings(NamedTuple):
    long_run: LongRun
    one_year: OneYear
    cohort: Cohort
    lines: Lines
    weather: Weather | None = None
    crowded: Crowded | None = None


def summary(
    subject: Subject,
    found: Findings,
    measures: Mapping[str, Measure],
    extinction: pd.DataFrame,
    classes: Collapse,
) -> list[str]:
    notes = [*_disagreements(measures, subject), *caveats(subject), *_on_maturity(subject)]
    notes += _on_sources(measures, subject)
    if subject.life.damping_ratio <= BARELY_DAMPED:
        notes.append(
            "The structure settles very slowly or never, as with nodes that are not joined, fish that "
            "do not grow, or cohorts that never mix. A real population can keep its first structure, "
            "and the measures of the stable one can mislead."
        )
    if sum("spawn" in season.processes for season in subject.scenario.season) > 1:
        notes.append(
            "There are several spawning seasons. If a recruit can breed before her first census, her "
            "young count among her mother's daughters."
        )
    if classes.merged:
        notes.append(
            f"The table kernels merges {listed(classes.merged)}, in their stable proportions."
        )
    paragraphs = [
        _headline(subject, measures["lambda"]),
        *(f"Note: {note}" for note in notes),
        _on_generations(measures, subject),
        _on_weather(found.weather),
        _on_equilibrium(found.crowded, subject),
        _on_extinction(extinction, found.lines, subject),
        _on_what_is_missing(measures),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def _headline(subject: Subject, growth: Measure) -> str:
    when = ""
    if subject.depends_on_density:
        when = " when the fish are rare"
    if subject.scenario.environment.varies:
        when += ", in the mean environment"
    text = f"Lambda is {growth.ipm:.5g} in the IPM{when}"
    if not np.isnan(growth.individuals.estimate):
        text += f", and the individuals give {growth.individuals.words()}"
    return f"{text}."


def _disagreements(measures: Mapping[str, Measure], subject: Subject) -> list[str]:
    apart = []
    for name, (ipm, (estimate, lower, upper)) in measures.items():
        reach = max(estimate - lower, upper - estimate)
        slight = _SLIGHT * abs(ipm) + _NEUTRAL
        if name == "stable_mean_length":
            slight += subject.grid.mesh.width / 2
        if abs(ipm - estimate) > _FAR_OUTSIDE * reach + slight:
            apart.append(name)
    if not apart:
        return []
    note = (
        f"The individuals differ from the IPM by far more than chance in {listed(apart)}. Its mesh "
        "may be too coarse: run `ibmcarp check`."
    )
    if "equilibrium" in apart:
        note += (
            " A finite population's mean can also truly differ, as it does just under a ceiling."
        )
    return [note]


def _on_sources(measures: Mapping[str, Measure], subject: Subject) -> list[str]:
    """The node that gains most in a generation need not be that which gains most in a year."""
    r0 = measures["R0"].ipm
    of_stable = measures["lifetime_daughters"].ipm
    if len(subject.scenario.nodes) == 1 or np.isnan(measures["generation_time"].ipm):
        return []
    if not abs(r0 - of_stable) > _OTHER_NEWBORN * r0:
        return []
    return [
        f"R0 and lambda weigh the nodes differently: a newborn of the stable structure has {of_stable:.3g} "
        f"daughters, and not {r0:.3g}. So generation_time, which mixes the two, can be that of no fish. "
        "parent_age is of the stable structure alone."
    ]


def _on_maturity(subject: Subject) -> list[str]:
    if subject.grid.maturities > 1:
        return []
    for season in subject.yearly.seasons:
        spawning = season.season.find(processes.spawning.Spawning)
        if spawning and np.ptp(spawning.chance[:, subject.yearly.female], axis=-1).any():
            return []
    if subject.life.newborn is None:
        return []
    return [
        "The chance of spawning is the same at every length, so age_at_maturity is only the age at "
        "first spawning, however few the eggs."
    ]


def _on_generations(measures: Mapping[str, Measure], subject: Subject) -> str:
    r0 = measures["R0"].ipm
    if r0 == 0:
        return "No daughter is born to the stable structure, so lambda is the survival of its fish."
    if subject.life.elasticity_of_f == 0:
        return (
            f"The females that can yet breed have a lambda of {subject.life.growth_of_breeders:.5g}, "
            f"and R0 is {r0:.4g} daughters. No generation time is given."
        )
    if not np.isfinite(r0):
        return "R0 and the measures of a lifetime cannot be found, since some females never die."
    return (
        f"R0 is {r0:.4g} daughters, and a generation takes {measures['generation_time'].ipm:.3g} "
        f"years. A newborn female is counted at {measures['life_expectancy'].ipm:.3g} censuses on "
        f"average, and {percent(min(measures['chance_of_daughters'].ipm, 1))} of them ever have a daughter."
    )


def _on_weather(weather: Weather | None) -> str:
    if weather is None:
        return ""
    if weather.ipm_growth is None:
        return (
            "A catastrophe is too rare for these simulated years, so there is no stochastic lambda, "
            "and no diffusion approximation. More --effort may do it."
        )
    return (
        f"As the environment varies, the stochastic lambda is {weather.ipm_growth.words()}, from "
        f"{weather.years:,} simulated years of the IPM."
    )


def _on_equilibrium(crowded: Crowded | None, subject: Subject) -> str:
    if crowded is None:
        return ""
    if crowded.fish is None:
        return "No equilibrium was found: the fish may grow without limit."
    if not crowded.fish.any():
        return "The only equilibrium that was found has no fish."
    text = f"The IPM has an equilibrium of {number(crowded.fish.sum())} fish"
    if subject.scenario.environment.varies:
        text += " in the mean environment"
    if crowded.is_beyond_a_threshold:
        text += ", though the initial fish are too few to rise to it"
    text += ". The effective size is that of its females"
    if not crowded.fish.any(axis=(1, 2, 3)).all():
        text += ". Some nodes are empty, and its stability takes it that they stay so"
    root = crowded.root
    if root is None:
        return f"{text}. Its stability could not be found."
    size = abs(root)
    if abs(size - 1) < _NEUTRAL:
        return f"{text}. The equilibrium is neutral: a disturbance neither fades nor grows."
    text += f". The equilibrium is {'stable' if size < 1 else 'unstable'}: "
    if size < _NEUTRAL:
        return f"{text}a disturbance is gone within a few years."
    text += f"each year multiplies a disturbance by {size:.4g}"
    if abs(np.angle(root)) > _NEUTRAL:
        text += f", in cycles of {2 * np.pi / abs(np.angle(root)):.3g} years"
    return f"{text}."


def _on_extinction(table: pd.DataFrame, lines: Lines, subject: Subject) -> str:
    last = table[table["year"] == lines.horizons[-1]]
    one = last.iloc[0]
    founder = "like the initial ones"
    if not subject.system.initial[:, subject.yearly.female].any():
        founder = "of the stable structure"
    text = (
        f"Without crowding or a need for mates, one female {founder} leaves none after "
        f"{plural(lines.horizons[-1], 'year')} with a chance of {percent(one['exact'])}"
    )
    if len(lines.exact) > 1:
        _, lower, upper = mean_of(lines.exact[:, -1].clip(0))
        text += (
            f", as the mean of {len(lines.exact)} simulated environments (95% interval "
            f"{percent(lower)} to {percent(min(upper, 1))})"
        )
    gaps = (last["diffusion"] - last["exact"]).abs()
    if gaps.isna().all():
        return f"{text}."
    worst = last.iloc[int(np.nanargmax(gaps))]
    return (
        f"{text}. The diffusion approximation is furthest off for {plural(int(worst['founders']), 'founder')}: "
        f"it gives {percent(worst['diffusion'])}, against {percent(worst['exact'])}."
    )


def _on_what_is_missing(measures: Mapping[str, Measure]) -> str:
    missing = []
    for name, (ipm, individuals) in measures.items():
        is_trivial = not np.isfinite(ipm) or ipm == 0 or (name, ipm) == ("eventual_extinction", 1)
        is_trivial |= name == "damping_ratio" and ipm <= BARELY_DAMPED
        if np.isnan(individuals.estimate) and not is_trivial:
            missing.append(name)
    sentences = []
    if missing:
        sentences.append(
            f"Too few events were seen to measure {listed(missing)} on the individuals. More --effort "
            "may do it, unless each female has millions of recruits."
        )
    if np.isnan(measures["damping_ratio"].ipm):
        sentences.append(
            "The second eigenvalue cannot be told from rounding, so there is no damping ratio."
        )
    return " ".join(sentences)
