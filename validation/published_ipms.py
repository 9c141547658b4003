"""Published IPMs, written as formulas, against other people's code and against the individuals."""

import io
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ibmcarp
import ipmref
from validation.case import Case

FOLDER = Path(__file__).with_name("ipms")
COUNTS = pd.read_csv(FOLDER / "counts.csv")
LAMBDAS = {
    "monocarp": 1.05930680954,
    "soay": 1.02026080414,
    "cod": 0.99528237374,
    "pike": 1.0225488826213973,
    "hunder": 0.783794989412,
}
TOLERANCE = 1e-6

# The pike's reference starts from the density at each midpoint, though it integrates every other law
# over the cells. Taking the variance of a cell out of the initial law gives that same start.
_SAME_START = {"pike": {"initial.length.sd": "sqrt(100 - (124 / 300)^2 / 12)"}}
_AS_IN_IPMR = {"mesh.rule": "midpoint", "length.eviction": "lose"}
_WIDE_MONOCARP = {"length.min": -4.5, "length.max": 6.5, "mesh.points": 385}


def load(name: str) -> ibmcarp.Scenario:
    if name == "pike":
        return ibmcarp.load(name)
    return ibmcarp.load(FOLDER / f"{name}.toml")


def gap_in_counts(scenario: ibmcarp.Scenario, expected: object) -> float:
    counts = ipmref.project(scenario).counts.sum(axis=(1, 2))
    return float(np.abs(counts / np.asarray(expected) - 1).max())


def gaps(name: str) -> tuple[float, float]:
    """Return the relative gaps in lambda, and in the worst year's count."""
    scenario = load(name).with_values(_SAME_START.get(name, {}))
    in_lambda = abs(ipmref.eigen(scenario).lambda_ / LAMBDAS[name] - 1)
    return in_lambda, gap_in_counts(scenario, COUNTS[name])


def run_r(*arguments: object, folder: Path | None = None) -> str:
    command = ["Rscript", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder).stdout


def run(case: Case) -> None:
    for name in LAMBDAS:
        in_lambda, in_counts = gaps(name)
        found = f"gaps of {in_lambda:.1g} and {in_counts:.1g}"
        case.require(f"{name}: lambda and counts", max(in_lambda, in_counts) < TOLERANCE, found)
    case.report(
        "pike: counts from its own start", f"{gap_in_counts(load('pike'), COUNTS['pike']):.1g}"
    )
    gap = gap_in_counts(load("pike").with_values(_AS_IN_IPMR), COUNTS["pike_ipmr_midpoint"])
    case.require("pike: ipmr's counts, by its midpoint rule", gap < TOLERANCE, f"{gap:.1g}")
    for name in ("soay", "monocarp"):
        exact = ipmref.branching(load(name).with_values({"initial.count": 1})).extinction
        gap = np.abs(exact - COUNTS[f"{name}_extinct_from_1"]).max()
        case.require(f"{name}: extinction from one founder", gap < TOLERANCE, f"{gap:.1g}")
    _against_ipmr(case)
    _manual(case)

    names = ["crowded"] if case.quick else ["soay", "cod", "pike", "hunder", "crowded"]
    for name in names:
        case.cross_check(name, load(name))
    if not case.quick:
        checks = ibmcarp.check(load("monocarp"), seed=1).checks
        failed = checks.query("passed == False")["check"].tolist()
        case.require("monocarp: only its published range fails", failed == ["eviction"], failed)
        case.cross_check("monocarp-wider", load("monocarp").with_values(_WIDE_MONOCARP))


def _against_ipmr(case: Case) -> None:
    expected = COUNTS["crowded"]
    source = "its stored counts"
    asking = 'cat(requireNamespace("ipmr", quietly = TRUE))'
    if shutil.which("Rscript") and run_r("-e", asking) == "TRUE":
        expected = np.loadtxt(io.StringIO(run_r(FOLDER / "crowded.R")))
        source = "a run of it"
    gap = gap_in_counts(load("crowded"), expected)
    case.require("density dependence, against ipmr", gap < TOLERANCE, f"{gap:.1g}, by {source}")


def _manual(case: Case) -> None:
    """Run the manual's R script, and compare its counts with those of the manual's scenario."""
    if not shutil.which("Rscript"):
        case.report("the manual's R script", "not run: R is not installed")
        return
    page = (FOLDER.parent.parent / "docs" / "from-r.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"^```(r|toml)\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "script.R").write_text(blocks["r"])
        (folder / "example.toml").write_text(blocks["toml"])
        run_r("script.R", folder=folder)
        counts = pd.read_csv(folder / "table.csv")["count"]
        gap = gap_in_counts(ibmcarp.load(folder / "example.toml"), counts)
    case.require("the manual's R script", gap < TOLERANCE, f"{gap:.1g}")


def audit_in_r(case: Case) -> None:
    """Run the R of docs/audit-in-r.md, whose own `stopifnot` lines hold what the page says."""
    if not shutil.which("Rscript"):
        case.report("the manual's audit from R", "not run: R is not installed")
        return
    page = (FOLDER.parent.parent / "docs" / "audit-in-r.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(r|toml)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    script = "".join(text for language, text in blocks if language == "r")
    if case.quick:
        script = script.replace('"--seed", 1', '"--seed", 1, "--effort", 0.02')
    commands = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "audit.R").write_text(script)
        (folder / "example.toml").write_text(dict(blocks)["toml"])
        done = subprocess.run(
            ["Rscript", "audit.R"],
            capture_output=True,
            text=True,
            check=False,
            cwd=folder,
            env=os.environ | {"PATH": commands},
        )
    claims = script.count("stopifnot")
    found = f"its {claims} claims hold" if done.returncode == 0 else done.stderr
    case.require("the manual's audit from R", done.returncode == 0 and claims > 0, found)
