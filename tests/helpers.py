"""Scenarios, statistics and subprocesses for the tests."""

import copy
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ibmcarp import Scenario
from ibmcarp.toml_text import toml_text
from validation.scenarios import normal, stock

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="other people's files, which are not part of the project"
)

# The chance that one statistical test fails on a correct engine, over all its comparisons.
FALSE_ALARM = 1e-4


def z_limit(comparisons=1):
    return stats.norm.isf(FALSE_ALARM / 2 / comparisons)


def counts_fit(observed, probabilities):
    """Chi-square test of counts against the probabilities of their classes."""
    expected = np.sum(observed) * np.asarray(probabilities)
    assert expected.min() > 20, "the chi-square law needs fuller classes"
    return (
        stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1)
        > FALSE_ALARM
    )


def sample_fits(sample, cdf):
    return stats.kstest(np.asarray(sample, float), cdf).pvalue > FALSE_ALARM


def means_agree(sample, expected):
    """Student's t for each cell of sample[replicate, ...]. A constant cell must be equal."""
    error = sample.std(axis=0, ddof=1) / len(sample) ** 0.5
    limit = stats.t.isf(FALSE_ALARM / 2 / error.size, len(sample) - 1)
    return bool((np.abs(sample.mean(axis=0) - expected) <= limit * error + 1e-9).all())


def logistic(low, high, midpoint, slope):
    return {"form": "logistic", "min": low, "max": high, "midpoint": midpoint, "slope": slope}


LIFE = {
    "weight": {"form": "log10_linear", "intercept": -4.33, "slope": 2.77},
    "survival": 0.7,
    "growth": {"form": "walford", "asymptote": 100, "rate": 0.2, "sd": 5},
    "spawning": 0.8,
    "eggs": 10,
    "egg_survival": 0.1,
    "recruit_length": normal(20, 4),
}


def tables(life=None, **keys):
    base = {
        "years": 5,
        "length": {"unit": "cm", "min": 0, "max": 150},
        "life": LIFE | (life or {}),
        "initial": [stock("female", 50), stock("male", 50)],
    }
    return copy.deepcopy(base | keys)


def small(life=None, **keys):
    return Scenario(**tables(life, **keys))


def scenario_file(folder, life=None, **keys):
    path = folder / "s.toml"
    path.write_text(toml_text({"format": 1} | tables(life, **keys)), encoding="utf-8")
    return path


def network(scale=1, life=None, **keys):
    """A scenario that uses every process, curve form and group."""
    rising = logistic(0.05, 0.5, 50, -4)
    base = {
        "years": 6,
        "nodes": ["a", "b", "c"],
        "length": {"unit": "cm", "min": 5, "max": 95, "eviction": "lose"},
        "mesh": {"points": 400, "rule": "cell"},
        "season": [
            {"name": "spring", "processes": ["survive", "spawn", "grow"]},
            {"name": "autumn", "processes": ["survive", "grow"]},
        ],
        "override": [
            {"node": "b", "eggs": {"form": "per_weight", "rate": 8}, "female_fraction": 0.3},
            {"node": "b", "spawners_must_survive": False, "mating": "pair"},
            {"node": "c", "eggs": {"form": "exponential", "a": 3, "b": 0.02}},
            {"node": "c", "recruit_length": {"form": "lognormal", "median": 12, "sdlog": 0.7}},
            {"group": "yy_male", "mating_weight": 0.5, "survival": {"max": 0.7}},
            {"season": "autumn", "growth": {"rate": 0.05, "sd": 3}, "survival": 0.9},
        ],
        "initial": [
            stock("female", 60 * scale, node="a"),
            stock("male", 40 * scale, node="a"),
            stock("female", 30 * scale, 85, 20, node="b"),
            stock("male", 20 * scale, node="b"),
            stock("yy_female", 30 * scale, node="b", age=3),
            stock("sterile_female", 30 * scale, node="c"),
            stock("male", 20 * scale, node="c"),
        ],
        "release": [
            stock("yy_male", 30 * scale, node="a", season="spring", first_year=1, last_year=3),
            stock("sterile_male", 20 * scale, node="b", season="autumn", age=2),
        ],
        "move": [
            {"from": "a", "to": "b", "season": "spring", "probability": rising, "survival": 0.9},
            {"from": "a", "to": "c", "season": "spring", "probability": 0.3},
            {"from": "b", "to": "a", "season": "autumn", "probability": 0.4, "last_year": 3},
            {"from": "c", "to": "b", "season": "autumn", "probability": 0.3, "group": "female"}
            | {"survival": {"form": "linear", "intercept": 0.5, "slope": 0.005}},
        ],
        "barrier": [
            {"side": "c", "passage": logistic(0.2, 0.9, 40, 3), "direction": "in", "first_year": 2},
            {"side": ["b", "c"], "passage": 0.7, "group": "male"},
        ],
        "harvest": [
            {"node": ["a", "b"], "season": "spring", "rate": 0.1, "first_year": 2, "last_year": 4},
            {"season": "spring", "group": "female", "rate": logistic(0, 0.3, 60, -10)},
        ],
    }
    rates = {
        "survival": logistic(0.4, 0.9, 30, -3),
        "spawning": {"form": "table", "lengths": [15, 40, 70], "values": [0, 0.9, 0.6]},
        "eggs": {"form": "linear", "intercept": 2, "slope": 0.3},
        "density": {"form": "beverton_holt", "on": "biomass", "a": 1.2, "b": 0.002 / scale},
    }
    return small(rates | (life or {}), **(base | keys))


def by_cell(result, column="count"):
    """Return a census column as [replicate, census, node, group]."""
    census = result.census
    shape = [census[axis].nunique() for axis in ("replicate", "year", "node", "group")]
    return census[column].to_numpy().reshape(shape)


def python_process(*arguments, cwd=None, env=None, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"} | (env or {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=cwd, env=environment, **pipes, **options)


def run_python(*arguments, **options):
    process = python_process(*arguments, **options)
    stdout, stderr = process.communicate(timeout=300)
    return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)
