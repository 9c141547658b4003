"""The published cases, in both engines. A figure that its own parameters do not give is reported."""

import numpy as np

import ibmcarp
import ipmref
from ibmcarp.report.style import BLUE, panels
from validation.case import Case


def _draw(case: Case, name: str, results: dict[str, ibmcarp.Result]) -> None:
    with panels(len(results)) as (figure, axes):
        for ax, (title, result) in zip(axes, results.items(), strict=True):
            totals = result.table("check_bias")
            ax.plot(
                totals["year"], totals["individuals"], color=BLUE, lw=3, label="Individuals' mean"
            )
            ax.plot(totals["year"], totals["ipm"], color="black", ls="--", lw=1, label="IPM")
            ax.set(title=title, xlabel="Year", ylabel="Fish", ylim=(0, 1.1 * totals["ipm"].max()))
        axes[0].legend()
    case.save_figure(name, figure)


def ladder(case: Case) -> None:
    """Section 5 of the TRACE supplement to Erickson et al. (2017)."""
    carp = ibmcarp.load("grass-carp-yy")
    density = carp.with_values({"release": [], "environment": {}, "years": 50})
    linear = ibmcarp.load("founders", changes={"initial.count": 1000})
    mortality = linear.with_values({"life.spawning": 0})
    growth = mortality.with_values({"life.survival": 1})
    rungs = {
        "growth": growth,
        "mortality": mortality,
        "linear": linear,
        "density": density,
        "yy": carp,
    }
    _draw(case, "ladder", {name: case.cross_check(name, rung) for name, rung in rungs.items()})

    for what, scenario, follows, published in [
        ("growth alone", growth, 1, 1),
        ("mortality", mortality, 0.8995, 0.909),
        (
            "mortality with a greatest survival of 0.91",
            mortality.with_values({"life.survival.max": 0.91}),
            0.9095,
            0.909,
        ),
        ("linear, all recruits", linear, 1.2659, 1.23),
        (
            "linear, half the recruits",
            linear.with_values({"life.female_fraction": 0.5}),
            1.1591,
            1.23,
        ),
    ]:
        found = ipmref.eigen(scenario).lambda_
        said = f"{found:.4f}; a separate implementation gives {follows}, and the source {published}"
        case.require(f"lambda, {what}", abs(found - follows) <= 5e-5, said)

    females, undisturbed = (
        ipmref.project(carp.with_values({"years": 400} | changes)).counts[:, 0, 0]
        for changes in ({}, {"release": []})
    )
    case.require(
        "the IPM recovers from YY males by year 400",
        females[-1] > 0.99 * undisturbed[-1],
        f"fewest females {females.min():.2f}",
    )
    replicates = 300 if case.quick else 3000
    census = ibmcarp.simulate(carp, replicates=replicates, seed=1).census
    lost = (census.query("year == 200 and group == 'female'")["count"] == 0).mean()
    error = np.sqrt(0.78 * 0.22 * (1 / 400 + 1 / replicates))
    said = f"{lost:.1%} of {replicates}; 400 runs of a separate simulation gave 78%"
    case.require("the last female is lost", abs(lost - 0.78) < 3.29 * error, said)  # 0.1% alarms


def _period(totals: np.ndarray) -> float:
    """Return the period at the peak of the mean spectrum of totals[series, year]."""
    centred = (totals - totals.mean(axis=1, keepdims=True)) * np.hanning(totals.shape[1])
    power = (np.abs(np.fft.rfft(centred, 2**16)) ** 2).mean(axis=0)
    return float(1 / np.fft.rfftfreq(2**16)[power.argmax()])


def shad(case: Case) -> None:
    """The cycle of section 4.1.2 of Peirce et al."""
    scenario = ibmcarp.load("gizzard-shad")
    _draw(case, "shad", {"Gizzard shad": case.cross_check("shad", scenario)})
    longer = scenario.with_values({"years": 600})
    for points in (50, 500):
        totals = (
            ipmref.project(longer.with_values({"mesh.points": points}))
            .counts[100:]
            .sum(axis=(1, 2))
        )
        period = _period(totals[None])
        said = f"{period:.3f} years; separately computed: 8.72; the source: about 8.74"
        case.require(f"the IPM's period on {points} points", abs(period - 8.72) <= 0.01, said)
    case.report("the IPM's swing", f"{totals.min():,.0f} to {totals.max():,.0f} fish")
    census = ibmcarp.simulate(longer, replicates=8, seed=1).census
    case.report(
        "the individuals' period",
        f"{_period(census['count'].to_numpy().reshape(8, -1)[:, 100:]):.2f} years",
    )


def lake(case: Case) -> None:
    """Both kinds of sterile male of Erickson et al. (2018)."""
    short = ibmcarp.load("lake-sterile")
    variants = {"short-lived": short, "long-lived": short.with_values({"override[1]": None})}
    _draw(case, "lake", {name: case.cross_check(name, lake) for name, lake in variants.items()})
    for name, scenario in variants.items():
        counts = ipmref.project(scenario).counts.sum(axis=1)
        lowest = counts[30:, 0].min() / counts[30, 0]
        sterile = counts[:, 2].max()
        case.report(name, f"females fall to {lowest:.0%}; {sterile:,.0f} sterile males at most")


def river(case: Case) -> None:
    scenario = ibmcarp.load("river-harvest")
    _draw(case, "river", {"River": case.cross_check("river", scenario)})
    top = {
        name: ipmref.project(scenario.with_values(changes)).counts[49, 3].sum()
        for name, changes in {
            "both": {},
            "barrier": {"harvest": []},
            "neither": {"harvest": [], "barrier": []},
        }.items()
    }
    case.report("fish in Pool 4 in year 49", ", ".join(f"{k}: {v:,.0f}" for k, v in top.items()))


_CONVERGING = ("founders", "gizzard-shad", "grass-carp-yy", "lake-sterile", "river-harvest")


def convergence(case: Case) -> None:
    """The error of a replicate against its size, for the bundled scenarios."""
    with panels() as (figure, (ax,)):
        for name, marker in zip(
            ["founders"] if case.quick else _CONVERGING, "osD^v<>", strict=False
        ):
            result = case.cross_check(name, ibmcarp.load(name))
            row = result.checks.set_index("check").loc["convergence"]
            case.report(name, row["message"])
            if "check_convergence" in result.tables:
                rungs = result.table("check_convergence")
                ax.loglog(rungs["fish"], 100 * rungs["error"], marker=marker, label=name)
        fish = np.array([3e2, 3e6])
        ax.loglog(fish, 100 / np.sqrt(fish), color="grey", ls="-", lw=0.8, label="slope \u22121/2")
        ax.set(xlabel="Fish in the population", ylabel="A replicate's gap from the IPM (%)")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.legend()
    case.save_figure("convergence", figure)
