"""Store what this version writes and offers, for `test_promises.py` to hold later versions to.

Run `python -m tests.release` once, at a release.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ibmcarp
import ipmref
from ibmcarp.toml_text import toml_text
from ibmcarp.version import VERSION
from tests.helpers import DATA, ROOT
from tests.surface import surface
from validation.generated.scenarios import WIDE_RANGING, generate_keys

_PROGRAMME = """\
format = 1
calendar_start = 2025
years = 6
nodes = ["Lake", "Rivière"]
length = { unit = "cm", min = 0, max = 150 }
mesh = { points = 50 }
parameters = { m = 0.3 }

[life]
weight = "1e-5 * z^3"
survival = "exp(-m)"
growth = { form = "von_bertalanffy", asymptote = 90, k = 0.3, sd = 4 }
spawning = { file = "spawning.csv" }
eggs = 2
egg_survival = 1
recruit_length = { form = "normal", mean = 25, sd = 4 }

[environment]
recruitment = { form = "beta", a = 2, b = 2 }

[[uncertain]]
key = "parameters.m"
distribution = { form = "uniform", min = 0.2, max = 0.5 }

[[initial]]
file = "fish.csv"

[[move]]
from = "Lake"
to = "Rivière"
probability = 0.1

[[survey]]
name = "seen"
probability = 0.5
cost = 500

[[harvest]]
quota = { fish = 2 }
max_f = 3
cost = 8000

[[release]]
node = "Lake"
group = "yy_male"
count = "0.5 * seen"
length = { form = "normal", mean = 25, sd = 4 }
cost = 4
"""
_FILES = {
    "programme.toml": _PROGRAMME,
    "fish.csv": "sex,length,node,count\nF,61.5,Lake,3\nF,48,Lake,2\nM,55,Rivière,4\nM,50,Lake,2\n",
    "spawning.csv": "length,value\n40,0\n70,1\n",
}

# Each folder's command.
_FEW = "--replicates 20 --seed 1"
_SHORT = "founders --set years=4 --set mesh.points=40"
_COMMANDS = {
    "run": "run programme.toml --replicates 2 --seed 1 --accounts --history-seasons "
    "--set capture=[{probability=0.5}]",
    "run-genes": "run wright-fisher --replicates 1 --seed 1 --set years=2 "
    "--set initial[0].count=5 --set initial[1].count=5 --genotypes --allele-years 0,2",
    "project": "project programme.toml",
    "check": f"check {_SHORT} --seed 1 --effort 0.02 --kernel kernel.csv",
    "analyse": f"analyse {_SHORT} --seed 1 --effort 0.02",
    "risk": "risk programme.toml --seed 1 --replicates 200",
    "risk-spread": f"risk programme.toml {_FEW} --event establishment --threshold 10",
    "rare": f"rare {_SHORT} --seed 1 --replicates 50",
    "variance": "variance programme.toml --seed 1 --environments 3 --replicates 2 --draws 20",
    "recovery": f"recovery brook-trout-yy {_FEW} --set mesh.points=40",
    "sweep": f"sweep programme.toml {_FEW} --vary harvest.quota.fish=1,4 --measure risk "
    "--measure cost --discount 0.03",
    "solve": f"solve {_SHORT} {_FEW} --vary life.survival.max=0.9:0.1 --at-least 0.8",
    "sensitivity": f"sensitivity {_SHORT} --vary life.survival.max --measure lambda --seed 1",
}


def ipm_counts(scenario):
    """Return the last census by node and group, or None if the scenario has no IPM."""
    try:
        return ipmref.project(scenario).counts[-1].tolist()
    except ipmref.NoExpectation:
        return None


def _store_scenarios(folder):
    folder.mkdir(parents=True)
    for path in (ROOT / "ibmcarp" / "scenarios").glob("*.toml"):
        (folder / path.name).write_bytes(path.read_bytes())
    for name, text in _FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    for seed in WIDE_RANGING:
        text = toml_text(generate_keys(seed))
        (folder / f"generated-{seed}.toml").write_text(text, encoding="utf-8")


def _store_folders(folder):
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in _FILES.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        rates = ipmref.kernels(ibmcarp.load("founders", changes={"mesh.points": 40}))
        kernel = rates.growth * rates.survival + np.outer(rates.recruit_length, rates.fecundity)
        np.savetxt(Path(scratch, "kernel.csv"), kernel, delimiter=",")
        for name, command in _COMMANDS.items():
            words = [sys.executable, "-m", "ibmcarp", *command.split(), "--out", folder / name]
            subprocess.run(words, cwd=scratch, check=False)  # A failed check is a result too.
            (folder / name / "report.html").unlink()


def _write_json(path, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    folder = DATA / f"version-{VERSION}"
    _store_scenarios(folder / "scenarios")
    _store_folders(folder)
    paths = sorted((folder / "scenarios").glob("*.toml"))
    counts = {path.name: ipm_counts(ibmcarp.load(path)) for path in paths}
    _write_json(folder / "scenarios" / "counts.json", counts)
    _write_json(DATA / f"surface-{VERSION}.json", surface())


if __name__ == "__main__":
    main()
