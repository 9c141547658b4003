"""The commands that answer a manager's questions. They share their options through `question`."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ibmcarp
from ibmcarp import defaults
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import conclude, plain_errors

Threshold = Annotated[int, Option(metavar="K", help="Quasi-extinction is this many fish or fewer.")]
Engine = Annotated[str, Option(metavar="NAME", help="individuals or ipm.")]
Engines = Annotated[str, Option(metavar="NAME", help="individuals, ipm or both.")]
_MEASURES = "risk, final_size, minimum_size, recovered, recovery_time or persistence"


def _shared(
    scenario: arg.Source,
    out: arg.MaybeOut = None,
    of: Annotated[
        str | None,
        Option(
            metavar="WHO", help="Count females (fertile ones), all, wild, released, or a group."
        ),
    ] = None,
    above: Annotated[
        float | None, Option(metavar="LENGTH", help="Count only fish longer than this.")
    ] = None,
    node: Annotated[
        list[str] | None, Option(metavar="NAME", help="Count only this node; can be repeated.")
    ] = None,
    mean_environment: Annotated[
        bool, Option("--mean-environment", help="Hold the environment at its mean.")
    ] = False,
    seed: arg.Seed = None,
    threads: arg.Threads = None,
    settings: arg.Settings = None,
    max_fish: arg.MaxFish = defaults.MAX_FISH,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> tuple["ibmcarp.Scenario", dict[str, Any]]:
    common = {
        "out": out,
        "above": above,
        "nodes": node,
        "mean_environment": mean_environment,
        "seed": seed,
    }
    common |= {"threads": threads, "max_fish": max_fish, "force": force, "progress": not quiet}
    return arg.scenario_of(scenario, settings, max_fish), common | (
        {} if of is None else {"of": of}
    )


def question(own: Callable[..., dict[str, Any]]) -> Callable[..., None]:
    """Make a command of a function that returns the arguments of the library function of its name."""
    shared = inspect.signature(_shared).parameters

    @wraps(own)
    def command(**given: Any) -> None:
        with plain_errors():
            arguments = own(**{name: value for name, value in given.items() if name not in shared})
            scenario, common = _shared(**{name: given[name] for name in shared})
            conclude(getattr(ibmcarp, own.__name__)(scenario, **arguments, **common), common["out"])

    first, *rest = shared.values()
    ordered = (first, *inspect.signature(own).parameters.values(), *rest)
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in ordered])  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in ordered}
    return command


@question
def risk(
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
) -> dict[str, Any]:
    """Estimate the chance of quasi-extinction, and when it comes."""
    return locals()


@question
def rare(
    event: Annotated[str, Option(metavar="NAME", help="loss or establishment.")] = "loss",
    threshold: Threshold = 0,
    replicates: Annotated[
        int | None, Option(metavar="R", help="Populations at once; chosen if left out.")
    ] = None,
    repeats: Annotated[int, Option(metavar="N", help="Independent estimates to average.")] = 40,
) -> dict[str, Any]:
    """Estimate a very small chance of loss or establishment."""
    return locals()


@question
def variance(
    environments: Annotated[int, Option(metavar="N", help="Sequences of the environment.")] = 50,
    replicates: Annotated[int, Option(metavar="R", help="Replicates that share each.")] = 4,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="The gap at which the IPM misleads.")
    ] = 0.2,
) -> dict[str, Any]:
    """Split the variance, and find the size at which the IPM misleads."""
    return locals()


@question
def recovery(
    engine: Engines = "both", replicates: arg.Replicates = defaults.COMPARED_REPLICATES
) -> dict[str, Any]:
    """Time how long released fish persist, and the recovery."""
    return locals()


@question
def sweep(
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
        list[str] | None, Option(metavar="NAME", help=f"{_MEASURES}; can be repeated.")
    ] = None,
    engine: Engines = "individuals",
    threshold: Threshold = 0,
    replicates: arg.Replicates = defaults.COMPARED_REPLICATES,
    resume: arg.Resume = False,
    scheduler: arg.Scheduler = None,
) -> dict[str, Any]:
    """Compare variants of a scenario in the same environments."""
    axes = dict(map(_values, vary or []))
    if len(axes) < len(vary or []):
        raise ibmcarp.InputError("--vary has a key twice. List all its values in one.")
    arguments = {
        "vary": axes,
        "variants": variants,
        "resume": resume,
        "scheduler": scheduler,
        "engine": engine,
        "threshold": threshold,
        "replicates": replicates,
    }
    return arguments | ({"measures": measure} if measure else {})


@question
def solve(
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
    replicates: arg.Replicates = 2 * defaults.COMPARED_REPLICATES,
) -> dict[str, Any]:
    """Find the least release, harvest or barrier that reaches a target."""
    arguments = dict(locals())
    key, between = _range(arguments.pop("vary"))
    return arguments | {"key": key, "between": between}


@question
def sensitivity(
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY",
            help="A parameter, or KEY=LOW:HIGH for morris and sobol; can be repeated.",
        ),
    ],
    measure: Annotated[
        str, Option(metavar="NAME", help=f"growth_rate, {_MEASURES}.")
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
) -> dict[str, Any]:
    """Find which parameters matter most."""
    arguments = dict(locals())
    keys = arguments.pop("vary")
    return arguments | {
        "keys": dict(map(_range, keys)) if any("=" in key for key in keys) else keys
    }


def _range(text: str, parts: int = 2) -> tuple[str, list[float]]:
    key, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != parts:
        example = "release.count=0:20000" + ":5" * (parts == 3)
        raise ibmcarp.InputError(f"--vary {text}: write a key and its range, such as {example}.")
    return key.strip(), numbers


def _values(text: str) -> tuple[str, list[Any]]:
    from ibmcarp.formats.scenario_file import parse_setting

    key, _, values = text.partition("=")
    if re.match(r"\s*[-+.0-9e]+:", values):
        key, (low, high, count) = _range(text, 3)
        if not (2 <= count <= 100_000 and count.is_integer()):
            raise ibmcarp.InputError(
                f"--vary {text}: the last number is how many values to take, from 2 up."
            )
        return key, [
            float(f"{low + (high - low) * i / (count - 1):.12g}") for i in range(int(count))
        ]
    if not (key and values.strip()) or re.search(r"[0-9],0[0-9]", values):
        raise ibmcarp.InputError(
            f"--vary {text}: write a key and its values, such as release.count=0,1000,5000."
        )
    if any(mark in values for mark in "[{\"'"):
        return parse_setting(f"{key}=[{values}]")
    return key.strip(), [parse_setting(f"{key}={value}")[1] for value in values.split(",")]
