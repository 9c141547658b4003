"""The commands that answer a manager's questions. They share their options through `question`."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

import ibmcarp
from ibmcarp import defaults
from ibmcarp.cli import arguments as arg
from ibmcarp.cli import varying
from ibmcarp.cli.terminal import conclude, plain_errors

if TYPE_CHECKING:
    from ibmcarp.questions.experiment import Common
    from ibmcarp.results import Result
    from ibmcarp.scenario import Scenario

Threshold = Annotated[int, Option(metavar="K", help="Quasi-extinction is this many fish or fewer.")]
Engine = Annotated[str, Option(metavar="NAME", help="individuals or ipm.")]
Engines = Annotated[str, Option(metavar="NAME", help="individuals, ipm or both.")]
Year = Annotated[
    int | None, Option(metavar="Y", help="For lambda: take the rates and controls of this year.")
]
Event = Annotated[str, Option(metavar="NAME", help="loss or establishment.")]
Draws = Annotated[
    int | None, Option(metavar="N", help="Draws of the uncertain parameters that are compared.")
]
Discount = Annotated[
    float | None, Option(metavar="RATE", help="For cost: the yearly rate, such as 0.03.")
]
_MEASURES = (
    "risk, establishment, final_size, minimum_size, biomass, catch, catch_biomass, cost, "
    "years_to_eradication, false_success, recovered, recovery_time or persistence"
)


class Shared(NamedTuple):
    """The scenario, and the options that every question takes."""

    scenario: arg.Source
    out: arg.MaybeOut = None
    of: Annotated[
        str | None,
        Option(
            metavar="WHO", help="Count females (fertile ones), all, wild, released, or a group."
        ),
    ] = None
    above: Annotated[
        float | None, Option(metavar="LENGTH", help="Count only fish longer than this.")
    ] = None
    node: Annotated[
        list[str] | None, Option(metavar="NAME", help="Count only this node; can be repeated.")
    ] = None
    mean_environment: Annotated[
        bool, Option("--mean-environment", help="Hold the environment at its mean.")
    ] = False
    seed: arg.Seed = None
    threads: arg.Threads = None
    settings: arg.Settings = None
    max_fish: arg.MaxFish = defaults.MAX_FISH
    force: arg.Force = False
    quiet: arg.Quiet = False

    def load(self) -> "Scenario":
        """Call this before naming the library's function, so that a fault is reported at once."""
        return arg.scenario_of(self.scenario, self.settings, self.max_fish)

    def common(self) -> "Common":
        """Return the options as the library takes them."""
        common: Common = {
            "out": self.out,
            "above": self.above,
            "nodes": self.node,
            "mean_environment": self.mean_environment,
            "seed": self.seed,
            "threads": self.threads,
            "max_fish": self.max_fish,
            "force": self.force,
            "progress": not self.quiet,
        }
        if self.of is not None:
            common["of"] = self.of
        return common


def question(ask: Callable[..., "Result"]) -> Callable[..., None]:
    """Make a command of a function that takes `Shared` and then options of its own."""

    @wraps(ask)
    def command(**given: Any) -> None:
        shared = Shared(**{name: given[name] for name in Shared._fields})
        own = {name: value for name, value in given.items() if name not in Shared._fields}
        with plain_errors():
            result = ask(shared, **own)
            conclude(result, shared.out)

    # Typer makes the arguments from the signature, and --help lists them in its order.
    scenario, *shared_options = inspect.signature(Shared).parameters.values()
    _, *own_options = inspect.signature(ask).parameters.values()
    parameters = [scenario, *own_options, *shared_options]
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@question
def risk(
    shared: Shared,
    replicates: arg.Replicates = defaults.RISK_REPLICATES,
    threshold: Threshold = 0,
    precision: Annotated[
        float | None,
        Option(metavar="WIDTH", help="Add replicates until the interval is this narrow."),
    ] = None,
    ceiling: Annotated[
        int | None, Option(metavar="N", help="Take a replicate with this many to be safe.")
    ] = None,
    resume: arg.Resume = False,
    scheduler: arg.Scheduler = None,
    event: Event = "loss",
    draws: Draws = None,
) -> "Result":
    """Estimate the chance of quasi-extinction or establishment."""
    scenario = shared.load()
    return ibmcarp.risk(
        scenario,
        replicates=replicates,
        threshold=threshold,
        precision=precision,
        ceiling=ceiling,
        event=event,
        draws=draws,
        resume=resume,
        scheduler=scheduler,
        **shared.common(),
    )


@question
def rare(
    shared: Shared,
    event: Event = "loss",
    threshold: Threshold = 0,
    replicates: Annotated[
        int | None, Option(metavar="R", help="Populations at once; chosen if left out.")
    ] = None,
    repeats: Annotated[
        int, Option(metavar="N", help="Independent estimates to average.")
    ] = defaults.RARE_REPEATS,
) -> "Result":
    """Estimate a very small chance of loss or establishment."""
    scenario = shared.load()
    return ibmcarp.rare(
        scenario,
        event=event,
        threshold=threshold,
        replicates=replicates,
        repeats=repeats,
        **shared.common(),
    )


@question
def variance(
    shared: Shared,
    environments: Annotated[
        int, Option(metavar="N", help="Sequences of the environment.")
    ] = defaults.VARIANCE_ENVIRONMENTS,
    replicates: Annotated[
        int, Option(metavar="R", help="Replicates that share each.")
    ] = defaults.VARIANCE_REPLICATES,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="The gap at which the IPM misleads.")
    ] = defaults.VARIANCE_TOLERANCE,
    draws: Draws = None,
) -> "Result":
    """Split the variance, and find the size at which the IPM misleads."""
    scenario = shared.load()
    return ibmcarp.variance(
        scenario,
        environments=environments,
        replicates=replicates,
        tolerance=tolerance,
        draws=draws,
        **shared.common(),
    )


@question
def recovery(
    shared: Shared,
    engine: Engines = "both",
    replicates: arg.Replicates = defaults.COMPARED_REPLICATES,
) -> "Result":
    """Time how long released fish persist, and the recovery."""
    scenario = shared.load()
    return ibmcarp.recovery(scenario, engine=engine, replicates=replicates, **shared.common())


@question
def sweep(
    shared: Shared,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES", help="A list 1,2,5 or a range LOW:HIGH:COUNT; can be repeated."
        ),
    ] = None,
    variants: Annotated[
        Path | None, Option(metavar="FILE", help="A table with a variant in each row.")
    ] = None,
    measure: Annotated[
        list[str] | None, Option(metavar="NAME", help=f"lambda, {_MEASURES}; can be repeated.")
    ] = None,
    engine: Engines = "individuals",
    threshold: Threshold = 0,
    replicates: arg.Replicates = defaults.COMPARED_REPLICATES,
    resume: arg.Resume = False,
    scheduler: arg.Scheduler = None,
    year: Year = None,
    discount: Discount = None,
    baseline: Annotated[
        str | None,
        Option(metavar="VARIANT", help="Set the others against this; the first if left out."),
    ] = None,
    better: Annotated[
        str | None, Option(metavar="SIDE", help="higher or lower, for the outcome against cost.")
    ] = None,
) -> "Result":
    """Compare variants of a scenario in the same environments."""
    grid = varying.grid(vary or [])
    scenario = shared.load()
    if shared.settings:
        _require_one_scenario(variants, list(grid))
    compare = ibmcarp.sweep
    if measure:  # Otherwise the library's own measures are taken.
        compare = partial(ibmcarp.sweep, measures=measure)
    return compare(
        scenario,
        vary=grid,
        variants=variants,
        year=year,
        discount=discount,
        baseline=baseline,
        better=better,
        resume=resume,
        scheduler=scheduler,
        engine=engine,
        threshold=threshold,
        replicates=replicates,
        **shared.common(),
    )


def _require_one_scenario(variants: Path | None, varied: list[str]) -> None:
    from ibmcarp.errors import InputError
    from ibmcarp.formats.swaps import SCENARIO
    from ibmcarp.formats.variants import read_variants

    keys = set(varied)
    if variants:
        named, _ = read_variants(variants)
        keys.update(*named.values())
    if SCENARIO in keys:
        raise InputError(
            "The variants name other scenarios, which --set would not reach. Give the value as "
            "--vary KEY=VALUE, which sets it in every variant."
        )


@question
def solve(
    shared: Shared,
    vary: Annotated[
        str,
        Option(metavar="KEY=LEAST:MOST", help="The control, from its weakest to its strongest."),
    ],
    measure: Annotated[str, Option(metavar="NAME", help=f"{_MEASURES}.")] = "risk",
    at_least: Annotated[float | None, Option(metavar="X", help="The target, such as 0.95.")] = None,
    at_most: Annotated[
        float | None, Option(metavar="X", help="Or the target as an upper limit.")
    ] = None,
    by: Annotated[int | None, Option(metavar="YEAR", help="When it must be met.")] = None,
    engine: Engine = "individuals",
    threshold: Threshold = 0,
    replicates: arg.Replicates = defaults.SOLVING_REPLICATES,
    discount: Discount = None,
) -> "Result":
    """Find the least release, harvest or barrier that reaches a target."""
    key, between = varying.key_and_range(vary)
    scenario = shared.load()
    return ibmcarp.solve(
        scenario,
        key=key,
        between=between,
        measure=measure,
        at_least=at_least,
        at_most=at_most,
        by=by,
        discount=discount,
        engine=engine,
        threshold=threshold,
        replicates=replicates,
        **shared.common(),
    )


@question
def sensitivity(
    shared: Shared,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY",
            help="A parameter, or KEY=LOW:HIGH for morris and sobol; can be repeated.",
        ),
    ],
    measure: Annotated[
        str, Option(metavar="NAME", help=f"growth_rate, lambda, {_MEASURES}.")
    ] = "growth_rate",
    method: Annotated[str, Option(metavar="NAME", help="local, morris or sobol.")] = "local",
    step: Annotated[
        float | None, Option(metavar="SHARE", help="The relative change, for local.")
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="The design's size, for morris and sobol.")
    ] = None,
    engine: Engine = "ipm",
    threshold: Threshold = 0,
    replicates: arg.Replicates = defaults.COMPARED_REPLICATES,
    year: Year = None,
    discount: Discount = None,
) -> "Result":
    """Find which parameters matter most."""
    keys = varying.keys_or_ranges(vary)
    scenario = shared.load()
    return ibmcarp.sensitivity(
        scenario,
        keys=keys,
        measure=measure,
        method=method,
        step=step,
        samples=samples,
        discount=discount,
        year=year,
        engine=engine,
        threshold=threshold,
        replicates=replicates,
        **shared.common(),
    )
