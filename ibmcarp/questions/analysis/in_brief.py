"""Lambda in a few sentences, for `show`."""

from collections import defaultdict

import numpy as np

from ibmcarp.describing.programme import IF_CALLED_FOR, control_years
from ibmcarp.describing.values import years_words
from ibmcarp.describing.works import Years
from ibmcarp.errors import InputError
from ibmcarp.questions.analysis.caveats import caveats_on_one_year
from ibmcarp.questions.analysis.subject import Subject
from ibmcarp.words import capital, listed
from ipmref import Model, NoExpectation, ScenarioError
from ipmref.errors import FormulaError
from ipmref.internal import as_written, mean_draws, memory, require_expectation
from ipmref.resolved import resolve

_LEVEL = 5e-4  # as near to 1 as reads as 1
_MOST_TOLD = 6
_MOST_COMPUTED = 100
_MOST_NODE_YEARS = 600  # that are computed, so that a large network is soon shown
_TIMED = ("harvest", "mortality", "barrier", "move", "disperse", "homing", "settle")


def lambda_words(scenario: Model) -> list[str]:
    """Give it for each period in which the rules stay the same."""
    try:
        require_expectation(resolve(scenario))
        sentences = _by_period(scenario)
    except (FormulaError, InputError, NoExpectation, ScenarioError, memory.TooLarge) as reason:
        return [f"Lambda cannot be given. {reason}"]
    if resolve(scenario).in_effect("release"):
        sentences.append("Lambda leaves out the stocked fish.")
    if scenario.environment.varies:
        sentences.append("It is that of the mean environment. `analyse` has the stochastic one.")
    if scenario.uncertain:
        sentences.append("It takes the uncertain parameters as they are written.")
    return sentences


def _by_period(scenario: Model) -> list[str]:
    periods = _periods(scenario)
    most = min(_MOST_COMPUTED, max(_MOST_TOLD, _MOST_NODE_YEARS // len(scenario.nodes)))
    chosen = np.unique(np.linspace(0, len(periods) - 1, most).round().astype(int))
    written = as_written(scenario)
    controls = control_years(scenario, with_lasting=True)
    years_of: dict[str, list[int]] = defaultdict(list)
    lambda_of = {}
    notes = []
    for position in chosen:
        years = periods[position]
        subject = Subject(written, years[0])
        notes += caveats_on_one_year(subject)
        growth = _growth_words(subject.growth_rate, subject.depends_on_density)
        words = f"with {_control_words(controls, years[0])}, {growth}"
        years_of[words] += years
        lambda_of[words] = subject.growth_rate

    told = list(years_of)
    if len(told) > _MOST_TOLD:
        by_lambda = sorted(told, key=lambda words: lambda_of[words])
        extremes = {told[0], by_lambda[0], by_lambda[-1], told[-1]}
        told = [words for words in told if words in extremes]
    sentences = []
    for words in told:
        sentences.append(f"{capital(years_words(scenario, sorted(years_of[words])))}, {words}.")

    if len(chosen) < len(periods):
        sentences.append("Not every year was computed. `analyse --year` takes any year.")
    elif len(told) < len(years_of):
        sentences.append("The other years lie between the least and the greatest of those.")
    if len(years_of) > 1:
        sentences.append(
            "Each lambda takes its own rules to last for ever. `project` follows them as they change."
        )
    return sentences + list(dict.fromkeys(notes))


def _periods(scenario: Model) -> list[list[int]]:
    """Return the sets of years that are sure to share their rules."""
    resolved = resolve(scenario)
    environments = mean_draws(scenario)
    by_rules: dict[object, list[int]] = defaultdict(list)
    for position, (span, epoch) in enumerate(zip(resolved.spans, resolved.epochs, strict=True)):
        entries = [entry for table in _TIMED for entry in getattr(epoch.tables, table)]
        without_releases = epoch.tables.model_copy(update={"release": (), "change": ()})
        reads_year = epoch.reads.year and resolve(without_releases).written.reads.year
        for year in range(span.first, span.stop):
            acting = [entry.acts_in(year) for entry in entries]
            own_year = year if reads_year else None
            by_rules[position, own_year, environments[year].tobytes(), *acting].append(year)
    return list(by_rules.values())


def _control_words(controls: dict[str, Years], year: int) -> str:
    kinds = []
    for kind, years in controls.items():
        if years[year] and not kind.startswith("Stocking"):
            kinds.append(
                kind.lower().replace(IF_CALLED_FOR, " as it would be with next to no fish")
            )
    if not kinds:
        return "no fishing or barrier"
    return f"its {listed(kinds)}"


def _growth_words(growth_rate: float, depends_on_density: bool) -> str:
    if abs(growth_rate - 1) < _LEVEL:
        trend = "stay about level"
    elif growth_rate > 1:
        trend = f"rise by {100 * (growth_rate - 1):,.1f}% a year"
    else:
        trend = f"fall by {100 * (1 - growth_rate):.1f}% a year"
    when = "while they are few" if depends_on_density else "in the long run"
    return f"lambda is {growth_rate:.4f}: {when}, the females would {trend}"
