"""Random formulas, and their values in R and in each engine."""

import io
import random
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from ibmcarp.engine import year
from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.fish import Tile
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.ensemble.replicates import Ensemble
from ipmref.scenario import Array, Bound
from ipmref.scenario.arithmetic import value_of
from ipmref.scenario.syntax import parse
from ipmref.scenario.trees import substituted
from validation.case import Case
from validation.published_ipms import run_r
from validation.scenarios import plain

AGE = 3
YEAR = 0
PARAMETERS = {"a": 0.37, "b.z": -1.9}
# Single precision holds each exactly, so every program is given the same lengths.
LENGTHS = np.array([0, 0.015625, 0.5, 1, 2, 3.75, 10, 40, 40.125, 149])
NEGATIVE_LENGTHS = np.array([-30, -2, -0.625, *LENGTHS])

_NUMBERS = ("0", "1", "2", "3", "0.5", ".25", "10", "40", "1e-3", "2.5E1", "7L", "pi", "TRUE")
_LEAVES = (*_NUMBERS, *PARAMETERS, *["z"] * 9, "age", "year")
_ARITHMETIC = ("+", "-", "*", "/", "+", "-", "*", "/", "^", "**", "&", "|")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_CALLS = (
    *(
        f"{name}({{}})"
        for name in ("exp", "log", "log10", "sqrt", "abs", "qlogis", "pnorm", "dnorm")
    ),
    *("exp({})", "plogis({})", "pmin({}, {})", "pmax({}, {}, {})", "ifelse({}, {}, {})"),
    *("plogis({}, 2, scale = 3)", "pnorm({}, sd = 2, {})", "dnorm({}, {}, 5)", "log({}, base = 3)"),
    *("1 / (1 + exp({}))", "qlogis(0.3, {}, 2)"),
)


def random_formula(draw: random.Random, depth: int = 4) -> str:
    """Most operators have no brackets, so that their precedence decides."""
    if depth == 0 or draw.random() < 0.12:
        return draw.choice(_LEAVES)
    a, b, c = [random_formula(draw, depth - 1) for _ in range(3)]
    kind = draw.random()
    if kind < 0.45:
        return f"{a} {draw.choice(_ARITHMETIC)} {b}"
    if kind < 0.52:
        return f"({a} {draw.choice(_COMPARISONS)} {b})"
    if kind < 0.62:
        return f"{draw.choice('---+!')} {a}"
    if kind < 0.7:
        return f"({a})"
    return draw.choice(_CALLS).format(a, b, c)


def in_ipm(text: str, z: Array) -> Array:
    values = {"z": z, "age": AGE, "year": YEAR, **PARAMETERS}
    return value_of(parse(text).tree, values) + np.zeros(len(z))


def _overwrite_lengths(tile: Tile, curve: Curve) -> None:
    values = new_singles(tile.lanes)
    evaluate(curve, tile, out=values)
    z = tile.length
    for i in range(tile.count):
        z[i] = values[i]


def in_individuals(text: str, z: Array) -> Array:
    """Run a year whose one step puts each fish's value in place of its length. `z` must rise."""
    tree = substituted(parse(text).tree, PARAMETERS)

    def plan(setting: Setting) -> list[Step]:
        return [Step(_overwrite_lengths, setting.curve(Bound.of(tree)))]

    fish = {"form": "sample", "lengths": z.tolist()}
    scenario = plain(
        plus_age=5,
        length={"unit": "cm", "min": min(z[0], 0), "max": 150},
        initial=[{"group": "female", "count": len(z), "age": AGE, "length": fish}],
    )
    with patch.object(year, "SEASON", (plan,)):
        chunk = Ensemble(scenario, replicates=1, seed=0).chunk(range(1))
    while chunk.next_step.function is not _overwrite_lengths:
        chunk.advance(0)
    chunk.advance(0)
    return chunk.fish_of(0).length


def agree(found: Array, expected: Array, *, single: bool) -> np.ndarray:
    """In single precision, a value beyond 1e30 need only be so, and one under 1e-14 is as good as 0."""
    if not single:
        return np.isclose(found, expected, rtol=1e-7, atol=1e-300, equal_nan=True)
    found, expected = [values.clip(-1e30, 1e30) for values in (found, expected)]
    return np.isclose(found, expected, rtol=2e-5, atol=1e-14, equal_nan=True)


def _in_r(texts: list[str], z: Array) -> Array:
    """R's ifelse has as many values as its test, so each length is taken alone."""
    names = {"age": AGE, "year": YEAR, **PARAMETERS}
    lines = [f"{name} <- {value}" for name, value in names.items()]
    lines.append(f"lengths <- c({', '.join(map(str, z))})")
    for text in texts:
        values = f"suppressWarnings(sapply(lengths, function(z) as.numeric({text})))"
        lines.append(f'cat(sprintf("%.17g", {values}), "\\n")')
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "values.R"
        script.write_text("\n".join(lines))
        printed = run_r(script)
    return np.loadtxt(io.StringIO(printed.replace("NA", "NaN")))


def run(case: Case) -> None:
    if not shutil.which("Rscript"):
        case.report("formulas against R", "not run: R is not installed")
        return
    draw = random.Random(1)
    texts = [random_formula(draw) for _ in range(200 if case.quick else 3000)]
    expected = _in_r(texts, NEGATIVE_LENGTHS)
    case.report(
        "values", f"{expected.size:,}, of which {np.isfinite(expected).mean():.0%} are finite"
    )
    differing: dict[str, list[str]] = {"the IPM": [], "the individuals": []}
    for number, (text, in_r) in enumerate(zip(texts, expected, strict=True)):
        if not agree(in_ipm(text, NEGATIVE_LENGTHS), in_r, single=False).all():
            differing["the IPM"].append(text)
        z = (LENGTHS, NEGATIVE_LENGTHS)[number % 2]  # Only the first has a quick way with powers.
        if not agree(in_individuals(text, z), in_r[-len(z) :], single=True).all():
            differing["the individuals"].append(text)
    for engine, wrong in differing.items():
        found = f"{len(wrong)} of {len(texts):,} formulas differ {wrong[:5]}"
        case.require(f"{engine} against R", not wrong, found)
