"""How a result was got: what its intervals cover, its caveats, and a paragraph for a paper."""

from collections.abc import Callable, Iterator, Sequence

from ibmcarp.describing.names import counted_words, exact_for
from ibmcarp.describing.variation import drawn_in_any
from ibmcarp.formats.swaps import SCENARIO
from ibmcarp.report.variants import changes_of, is_of_lambda, years_of_variants
from ibmcarp.store.record import Record
from ibmcarp.store.stored import Tables
from ibmcarp.words import exact, listed, plural
from ipmref import Model
from ipmref.resolved import resolve
from ipmref.scenario import parse_key

_MOST_NODES_NAMED = 40
_METHODS_OF_SENSITIVITY = {
    "local": "Elasticities were found by finite differences",
    "morris": "Effects were screened by Morris's method",
    "sobol": "Sobol's indices were estimated",
}


def _engines(result: Tables) -> set[str]:
    if result.command == "project":
        return {"ipm"}
    if result.command == "run" and "expected" not in result.tables:
        return {"individuals"}
    if result.command in ("risk", "rare"):
        return {"individuals"}
    engine = result.options.get("engine", "both")
    return {"individuals", "ipm"} if engine == "both" else {engine}


def _draws_weather(result: Tables, scenario: Model) -> bool:
    if result.command == "project" or result.options.get("mean_environment"):
        return False
    return scenario.environment.varies and not is_of_lambda(result)


def _samples_keys(result: Tables) -> bool:
    return result.command == "sensitivity" and result.options["method"] != "local"


def _draws_parameters(result: Tables, scenario: Model) -> bool:
    return bool(scenario.uncertain) and result.command not in ("project", "analyse")


def _chance_in(result: Tables, scenarios: Sequence[Model]) -> list[str]:
    """Name what differs between replicates."""
    sources = []
    if "individuals" in _engines(result):
        sources.append("the chance fates of single fish")
    if any(_draws_weather(result, scenario) for scenario in scenarios):
        sources.append("good and bad years")
    if any(_draws_parameters(result, scenario) for scenario in scenarios):
        sources.append("draws of the uncertain parameters")
    return sources


def on_engines(result: Tables) -> list[str]:
    engines = _engines(result)
    if "ipm" not in engines:
        return []
    sentences = [
        "The IPM (integral projection model) follows the expected number of fish of each length, fractions included."
    ]
    if "individuals" in engines:
        sentences.append(
            "The individuals follow the same rules, one whole fish at a time. When few are left they can die out, "
            "where the IPM may grow back from a fraction of a female. To judge that, go by the individuals."
        )
    return [" ".join(sentences)]


def on_intervals(result: Tables, scenarios: Sequence[Model]) -> list[str]:
    """`scenarios` are those that were run."""
    sources = _chance_in(result, scenarios)
    of_samples = "The keys' values are sampled at random. The intervals cover that, and more samples narrow them."
    if _samples_keys(result) and not sources:
        return [of_samples]
    if not sources:
        return [
            "The IPM gives one expected value, with nothing left to chance. It has no interval of its own."
        ]
    if result.command in ("check", "analyse"):
        return [
            "Intervals are simulation error: they come of following a limited number of fish, and more effort "
            "narrows them. They do not cover error in the scenario's values."
        ]
    sentences = [
        f"A replicate is one possible future. Replicates differ by {listed(sources)}.",
        "A 95% interval is simulation error: it says how well these replicates pin down the model's own answer, "
        "and more replicates narrow it. It does not say how near the model is to the real water.",
    ]
    if _samples_keys(result):
        sentences.append(of_samples)
    if result.command == "run":
        sentences.append(
            "A range of 90% of replicates is another thing. It shows how differently the future can turn out, and "
            "more replicates do not narrow it."
        )
    return sentences


def caveats(result: Tables, scenarios: Sequence[Model]) -> Iterator[str]:
    """Say what the answer takes for granted."""
    if not any(scenario.uncertain for scenario in scenarios):
        yield "Every value in the scenario is taken as known. If they are wrong, so is the answer."
    elif any(_draws_parameters(result, scenario) for scenario in scenarios):
        yield "Only the parameters that are listed as uncertain are drawn. The others are taken as known."
    else:
        yield "The uncertain parameters are not drawn here, so every value is taken as known."

    if not any(scenario.environment.varies for scenario in scenarios):
        yield "The model has no good and bad years by chance, so real outcomes would vary more."
    elif not any(_draws_weather(result, scenario) for scenario in scenarios):
        yield "Good and bad years are held at their mean here."

    if _engines(result) == {"ipm"}:
        yield "The IPM counts fractions of a fish, so it cannot show the loss of the last few by chance."
    if result.command not in ("check", "analyse"):
        yield "No fish arrives from outside, but for any that are stocked."
    if any(resolve(scenario).in_effect("release") for scenario in scenarios):
        if any(map(_groups_can_differ, scenarios)):
            yield "Stocked fish live and mate as wild fish like them do, but for what is set for their own group."
        else:
            yield "Stocked fish are taken to survive, grow and mate as well as wild fish of their length and age."


def _groups_can_differ(scenario: Model) -> bool:
    if scenario.genetics and scenario.genetics.felt:
        return True
    for epoch in resolve(scenario).epochs:
        tables = epoch.tables
        environment = tables.environment
        for entries in (
            tables.override,
            tables.mortality,
            environment.catastrophe,
            environment.vary,
        ):
            if any(entry.group for entry in entries):
                return True
    return False


def methods(result: Tables, record: Record, scenario: Model, run: Sequence[Model]) -> str:
    """`scenario` is the one that the report describes, and `run` has it or its variants."""
    engines = _engines(result)
    version = record["versions"].get("ibmcarp", "")
    models = []
    if "individuals" in engines:
        models.append("an individual-based model")
    if "ipm" in engines:
        models.append("an integral projection model (IPM)")
    where = (
        _shared(result, run, _place_words, ("nodes",)) or "each variant's own populations (nodes)"
    )
    sentences = [
        f"We modelled {where} with {listed(models)} structured by length, in ibmcarp {version}.",
        _time_words(result, scenario, run),
    ]
    if "individuals" in engines:
        sentences.append("The survival, reproduction and growth of each fish were drawn at random.")
    if "ipm" in engines:
        mesh = _shared(result, run, _mesh_words, ("mesh", "length"))
        sentences.append(f"The IPM had {mesh or 'the mesh of each variant'}.")
    has_weather = [_draws_weather(result, one) for one in run]
    if result.command == "analyse" and any(has_weather):
        sentences.append(
            "The environment was held at its mean, except for the stochastic growth rate, the "
            "environmental variance and extinction, for which it varied at random from year to year."
        )
    elif any(has_weather):
        which = "" if all(has_weather) else " in some variants"
        sentences.append(f"The environment varied at random from year to year{which}.")
    elif any(one.environment.varies for one in run):
        sentences.append("The environment was held at its mean.")
    if any(_draws_parameters(result, one) for one in run) and result.command != "check":
        keys, each_draws_all = drawn_in_any(run)
        text = f"The values of {listed(keys, 8)} were drawn once for each replicate"
        if not each_draws_all:
            text += ", in the variants that left them uncertain"
        sentences.append(f"{text}.")
    sentences += _design(result, scenario, run)
    if result.seed is not None and (_chance_in(result, run) or _samples_keys(result)):
        sentences.append(f"The random seed was {result.seed}.")
    return " ".join(sentences)


def _shared(
    result: Tables, run: Sequence[Model], words: Callable[[Model], str], tables: tuple[str, ...]
) -> str | None:
    """Return the words on some tables, unless variants may differ in them. A large sweep's `run` is a sample."""
    if result.command == "sweep" and len(run) < len(changes_of(result)):
        changed = {parse_key(key)[0] for changes in changes_of(result).values() for key in changes}
        if not changed.isdisjoint([SCENARIO, *tables]):
            return None
    first, *others = dict.fromkeys(map(words, run))
    return None if others else first


def _place_words(scenario: Model) -> str:
    if len(scenario.nodes) == 1:
        return "one population"
    return f"a network of {len(scenario.nodes):,} populations (nodes)"


def _mesh_words(scenario: Model) -> str:
    length = scenario.length
    return (
        f"{scenario.mesh.points:,} mesh points from {exact(length.min)} to "
        f"{exact(length.max)} {length.unit} ({scenario.mesh.rule} rule)"
    )


def _step_words(scenario: Model) -> str:
    if len(scenario.season) == 1:
        return "yearly steps"
    return f"{len(scenario.season)} seasons a year"


def _time_words(result: Tables, scenario: Model, run: Sequence[Model]) -> str:
    options = result.options
    steps = _shared(result, run, _step_words, ("season",)) or "each variant's own seasons"
    if result.command == "analyse" or is_of_lambda(result):
        return f"The rules of year {options.get('year', 0)} were repeated, in {steps}."
    if result.command == "sweep" and "sweep_years" in result.tables:
        return f"It ran for {years_of_variants(result)}, in {steps}."
    return f"It ran for {plural(scenario.years, 'year')}, in {steps}."


def _design(result: Tables, scenario: Model, run: Sequence[Model]) -> Iterator[str]:
    options = result.options
    is_random = bool(_chance_in(result, run))
    replicates = plural(options.get("replicates", 0), "replicate")
    each = f", with {replicates} each under the same random environments" if is_random else ""
    if not all(_draws_weather(result, one) for one in run):
        each = each.removesuffix(" under the same random environments")
    if "of" in options:
        fish = counted_words(
            scenario, options["of"], options["above"], options["nodes"], _MOST_NODES_NAMED
        )
        yield f"We counted the {fish} once a year."

    match result.command:
        case "run":
            yield f"We ran {replicates}."
        case "risk":
            yield f"{_event_words(result)} Its probability was estimated from {replicates}, with Wilson's 95% interval."
            if options.get("ceiling"):
                yield f"A replicate was held at {options['ceiling']:,} once it got there after the last control."
        case "rare":
            yield (
                f"{_event_words(result)} Its probability was estimated by multilevel splitting, as the mean of "
                f"{options['repeats']:,} independent estimates of {options['replicates']:,} populations each."
            )
        case "sweep":
            yield f"We compared {plural(len(changes_of(result)), 'variant')}{each}."
        case "solve":
            least, most = (exact_for(options["key"], end) for end in options["between"])
            yield (
                f"We searched {options['key']} from {least} to {most} by a scan and bisection, and "
                f"tried {plural(len(result.solve_trials), 'value')}{each}."
            )
        case "recovery":
            yield (
                f"We ran the scenario with its campaign and without it{each}. The campaign was the releases, and "
                "any fishing or barrier that was confined to their years."
            )
        case "variance":
            yield (
                "The variance was divided among its sources by nested replicates, and the scenario was scaled in "
                f"threefold steps to find where a replicate's gap from the IPM passed {100 * options['tolerance']:g}%."
            )
        case "sensitivity":
            keys = listed(list(options["keys"]), 8)
            yield f"{_METHODS_OF_SENSITIVITY[options['method']]} for {keys}{each}."
            if options["method"] == "morris":
                yield f"The design had {options['samples']:,} random trajectories."
            elif options["method"] == "sobol":
                yield f"The design had {options['samples']:,} base samples."
        case "check":
            yield f"The IPM was tested against them, to a numerical tolerance of {100 * options['tolerance']:g}%."
        case "analyse":
            yield "The females' life history was computed from the IPM, and also estimated from individuals."


def _event_words(result: Tables) -> str:
    threshold = result.options["threshold"]
    if result.options.get("event") == "establishment":
        return f"Establishment was a count of more than {threshold:,} in the last year."
    if threshold:
        return f"Quasi-extinction was a count of {threshold:,} or fewer in any year."
    return "Loss was a count of 0 in any year."
