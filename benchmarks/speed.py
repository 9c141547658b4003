"""The engine beside other ways to do its work, and what each feature costs."""

from functools import partial

import numba
from llvmlite import binding

import ibmcarp
import ipmref
from benchmarks import baselines
from benchmarks.timing import Work, bench, engine, nanoseconds, process
from ibmcarp.ensemble.environment import draw_environments
from ibmcarp.ensemble.expectation import expected_tables
from ibmcarp.ensemble.parameters import draw_parameters
from ibmcarp.ensemble.progress import Display
from ibmcarp.ensemble.stable import _starts_found
from validation.processors import AVX2
from validation.scenarios import trout_river

WORKLOADS = {"large": 1, "small": 300}  # replicates


def baseline() -> None:
    others = baselines.vectorised_numpy, baselines.plain_numba, baselines.floor
    for name, replicates in WORKLOADS.items():
        scenario = bench(name)
        ours, *theirs = nanoseconds(
            engine(scenario, replicates), *(partial(f, scenario, replicates) for f in others)
        )
        ratios = (
            f"{f.__name__} {t:.1f} ({t / ours:.2g} times)"
            for f, t in zip(others, theirs, strict=True)
        )
        print(f"{name}: {ours:.1f} ns a fish-year;", "; ".join(ratios))


# The workloads' own rates, spelled out.
_SPELLED = {
    "parameters": {"best": 0.9, "rate": 0.15},
    "life.weight": "10^-4.33 * z^2.77",
    "life.survival": "0.1 + (best - 0.1) / (1 + (z / 40)^-5)",
    "life.growth": {"form": "normal", "mean": "z + rate * (180 - z)", "sd": 10},
    "life.spawning": "1 / (1 + (z / 40)^-4)",
    "life.recruit_length": {"form": "lognormal", "median": "10", "sdlog": "log(2)"},
}
# Survival as each named form, and as its formula.
_PAIRS = (
    ({"form": "logit", "intercept": -2, "slope": 0.05}, "1 / (1 + exp(2 - 0.05 * z))"),
    ({"form": "power", "a": 0.15, "b": 0.3}, "0.15 * z^0.3"),
    ({"form": "exponential", "a": 0.5, "b": 0.002}, "0.5 * exp(0.002 * z)"),
    ({"form": "linear", "intercept": 0.2, "slope": 0.01, "max": 0.9}, "pmin(0.2 + 0.01 * z, 0.9)"),
    ({"form": "step", "threshold": 40, "below": 0.2, "above": 0.9}, "ifelse(z < 40, 0.2, 0.9)"),
)


def formulas() -> None:
    for name, replicates in WORKLOADS.items():
        named, spelled = nanoseconds(
            engine(bench(name), replicates), engine(bench(name, **_SPELLED), replicates), rounds=9
        )
        print(f"{name}: every rate as a formula takes {spelled / named:.2f} times as long")
    for form, formula in _PAIRS:
        works = [engine(bench("large", **{"life.survival": rate})) for rate in (form, formula)]
        named, spelled = nanoseconds(*works)
        print(f"survival as {formula}: {spelled / named:.2f} times the form {form['form']}")
    pike = ibmcarp.load("pike", changes={"initial.count": 50_000})
    carp, general = nanoseconds(engine(bench("large")), engine(pike))
    print(f"pike: {general:.1f} ns a fish-year, {general / carp:.1f} times the carp's")


def vectors() -> None:
    """Count the instructions on whole vectors in the hot steps, compiled afresh."""
    from ibmcarp.engine.core import calls, copying, curves, formulas, jit, lengths
    from ibmcarp.engine.observers import census
    from ibmcarp.engine.processes import growth, recruitment, spawning, survival

    steps = (
        survival.survive,
        spawning.lay,
        growth.grow,
        recruitment.recruit,
        census.weigh,
        copying.copy_living,
        curves.evaluation,
        formulas.run,
        lengths.drawing,
    )
    for step in steps:
        compile_step = numba.njit(calls.signature_of(step), no_cpython_wrapper=True, **jit.OPTIONS)
        compiled = compile_step(step)
        lines = compiled.inspect_asm(compiled.signatures[0]).splitlines()
        wide = [line for line in lines if "ymm" in line or "zmm" in line]
        print(f"{step.__name__}: {len(wide)} instructions on 256 or 512 bits")


def avx2() -> None:
    """All that Numba compiles is held to AVX2. NumPy keeps all that the processor has."""
    if not binding.get_host_cpu_features().get("avx2"):
        print("This processor has no AVX2.")
        return
    print(
        process(
            "-m",
            "benchmarks",
            "baseline",
            "vectors",
            NUMBA_CPU_NAME="haswell",
            NUMBA_CPU_FEATURES=AVX2,
        )[0]
    )


def threads() -> None:
    huge = bench(
        "large",
        **{
            "years": 30,
            "life.density.b": 5e-8,
            "initial[0].count": 3_000_000,
            "initial[1].count": 3_000_000,
        },
    )
    for name, scenario, replicates in (
        ("3,000 small replicates", bench("small"), 3000),
        ("one huge replicate", huge, 1),
    ):
        one, two = nanoseconds(*(engine(scenario, replicates, n) for n in (1, 2)))
        print(f"{name}: two threads are {one / two:.2f} times as fast as one")


def networks() -> None:
    scenarios = {"river-harvest": 5, "lake-sterile": 1}
    loaded = [ibmcarp.load(name, changes={"years": 50}) for name in scenarios]
    one, *others = nanoseconds(engine(bench("large")), *map(engine, loaded, scenarios.values()))
    for scenario, time in zip(loaded, others, strict=True):
        print(
            f"{scenario.name}: {time / len(scenario.season) / one:.2f} times one node, for a fish and season"
        )


def trout() -> None:
    numpy = partial(baselines.vectorised_numpy, bench("large"), 1)
    theirs, *ours = nanoseconds(
        numpy, engine(ibmcarp.load("cutthroat-trout"), 100), engine(trout_river(406), 10), rounds=3
    )
    for nodes, time in zip((7, 406), ours, strict=True):
        print(
            f"{nodes} nodes: {time:.0f} ns a fish-year, {time / theirs:.1f} times NumPy's time on the carp"
        )


def genes() -> None:
    """Each fish of a census is one of two births."""
    scenario = ibmcarp.load("wright-fisher")
    with_genes, without = nanoseconds(
        engine(scenario, 10), engine(scenario.with_values({"genetics": None}), 10)
    )
    print(
        f"30 loci: {(with_genes - without) / 2 / 30:.1f} ns a locus and birth; "
        f"{with_genes / without:.1f} times the run without"
    )


def ipm() -> None:
    river = ibmcarp.load("river-harvest")
    (alone,) = nanoseconds(lambda: bool(ipmref.project(river)))
    print(f"river-harvest: {alone / 1e6:.0f} ms")

    beta = {"environment.recruitment": {"form": "beta", "a": 2, "b": 2}}
    carp = ibmcarp.load("grass-carp-yy", changes=beta)
    kinds = {
        "a varied survival": {"environment.vary": [{"key": "life.survival.midpoint", "cv": 0.1}]},
        "a drawn survival": {"uncertain": [_narrow("life.survival.max", 0.85)]},
        "a varied growth": {"environment.vary": [{"key": "life.growth.rate", "cv": 0.1}]},
    }
    works = [_expected(carp.with_values(changes), 100) for changes in ({}, *kinds.values())]
    plain, *others = nanoseconds(*works, rounds=3)
    for kind, own in zip(kinds, others, strict=True):
        print(f"100 replicates with {kind}: {own / plain:.1f} times those with varied recruitment")
    varied = carp.with_values(kinds["a varied survival"])
    one, two = nanoseconds(*(_expected(varied, 2000, threads) for threads in (1, 2)), rounds=3)
    print(f"2,000 with a varied survival: two threads are {one / two:.2f} times as fast as one")


def _expected(scenario: ibmcarp.Scenario, replicates: int, threads: int = 1) -> Work:
    draws = draw_environments(scenario, 1, range(replicates))
    parameters = draw_parameters(scenario, 1, range(replicates))
    return lambda: bool(expected_tables(scenario, draws, Display(False), parameters, threads))


def _narrow(key: str, value: float) -> dict:
    """A law so narrow that the fish, and so the work, stay as they were."""
    law = {"form": "normal", "mean": value, "sd": abs(value) / 1000}
    return {"key": key, "distribution": law}


def uncertain() -> None:
    values = {
        "life.survival.max": 0.9,
        "life.survival.midpoint": 40,
        "life.weight.slope": 2.77,
        "life.growth.rate": 0.15,
        "life.growth.sd": 10,
        "life.spawning.midpoint": 40,
        "life.egg_survival": 3e-3,
        "life.recruit_length.median": 10,
    }
    entries = [_narrow(key, value) for key, value in values.items()]
    for name, replicates in WORKLOADS.items():
        works = [engine(bench(name, uncertain=own), replicates) for own in ([], entries)]
        plain, drawn = nanoseconds(*works, rounds=9)
        print(f"{name}: {len(values)} drawn numbers take {drawn / plain:.2f} times as long")

    founders = ibmcarp.load("founders")
    entries = [_narrow("life.survival.max", founders.life.survival.max)]
    scenarios = (founders, founders.with_values({"uncertain": entries}))
    plain, drawn = nanoseconds(*(engine(scenario, 20_000) for scenario in scenarios), rounds=9)
    print(f"founders, a few fish in each of 20,000 replicates: {drawn / plain:.2f} times as long")

    # The IPM finds each draw's stable start. The cache of those starts is emptied for each round.
    natural = bench("small", initial=[{"state": "stable", "count": 400}], release=[])
    entries = [_narrow("life.survival.max", natural.life.survival.max)]
    works = [engine(one, 100) for one in (natural, natural.with_values({"uncertain": entries}))]

    def afresh() -> float:
        _starts_found.cache_clear()
        return works[1]()

    plain, drawn = nanoseconds(works[0], afresh, rounds=3)
    print(f"small, with a stable start for each draw: {drawn / plain:.0f} times as long")
