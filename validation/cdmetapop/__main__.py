"""Run your own copies of CDMetaPOP, and write their results into figures.csv."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from validation.cdmetapop.measures import figures
from validation.cdmetapop.program import Program
from validation.cdmetapop.study import FIGURES
from validation.cdmetapop.trials import TRIALS

SEED = 1


def store(name: str, census: pd.DataFrame) -> None:
    """Replace one model's figures."""
    trial = TRIALS[name]
    own = figures(census, trial.scenario().years, trial.replicates, trial.version)
    stored = dict(list(pd.read_csv(FIGURES).groupby("model")))
    stored[name] = own.assign(model=name)[["model", *own.columns]]
    table = pd.concat(stored[model] for model in TRIALS if model in stored)
    table.to_csv(FIGURES, index=False, float_format="%.7g", lineterminator="\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.cdmetapop", description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of: {', '.join(TRIALS)}")
    parser.add_argument("--version-3", type=Path, metavar="DIR", help="the folder src of 3.08")
    parser.add_argument("--version-1", type=Path, metavar="DIR", help="the folder src of 1.03")
    parser.add_argument("--python-2", default="python2", help="with NumPy and SciPy, for 1.03")
    arguments = parser.parse_args()
    for unknown in set(arguments.models).difference(TRIALS):
        parser.error(f"{unknown} is not a model. Choose from: {', '.join(TRIALS)}.")

    programs = {}
    if arguments.version_3:
        programs[3] = Program(arguments.version_3.resolve())
    if arguments.version_1:
        programs[1] = Program(arguments.version_1.resolve(), arguments.python_2)
    for name in arguments.models or TRIALS:
        trial = TRIALS[name]
        if not (trial.version in programs and trial.is_at_hand):
            print(f"{name}: skipped, for want of its program or its files")
            continue
        with TemporaryDirectory() as folder:
            model = trial.write(Path(folder) / "model")
            store(name, programs[trial.version].census(model, trial.replicates, SEED))
        print(f"{name}: stored", flush=True)


if __name__ == "__main__":
    main()
