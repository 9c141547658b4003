"""Running a copy of CDMetaPOP that the user has."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

_WATCH = Path(__file__).with_name("watch.py")
_LINK = re.compile(r"[\w/]+\.csv")


class Program(NamedTuple):
    source: Path  # the folder with CDmetaPOP.py
    python: str = sys.executable

    def census(self, model: Path, replicates: int, seed: int) -> pd.DataFrame:
        """Run a model whose files may be written over. `measures` describes the table."""
        set_columns(model, {"mcruns": replicates, "ncores": 1, "output_years": 10**6})
        _match_letter_case(model.parent)
        census = model.with_name("census.csv")
        self._call(_WATCH, self.source, model, seed, census)
        return pd.read_csv(census)

    def run(self, model: Path) -> None:
        """Run it as its users do."""
        self._call(self.source / "CDmetaPOP.py", model.parent, model.name, "output")

    def _call(self, *arguments: object) -> None:
        command = [self.python, "-B", *map(str, arguments)]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        ended = subprocess.run(command, env=one_thread, capture_output=True, text=True, check=False)
        if ended.returncode:
            raise RuntimeError(f"CDMetaPOP stopped:\n{ended.stdout[-1000:]}{ended.stderr[-2000:]}")


def set_columns(path: Path, values: Mapping[str, object]) -> None:
    """Set those of some columns that a file has."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in set(values).intersection(table.columns):
        table[column] = str(values[column])
    table.to_csv(path, index=False)


def _match_letter_case(folder: Path) -> None:
    """The YY examples name files in a letter case that only Windows would find."""
    files = list(folder.rglob("*.csv"))
    names = {path.relative_to(folder).as_posix().lower(): path for path in files}

    def as_stored(link: re.Match[str]) -> str:
        path = names.get(link[0].lower())
        return path.relative_to(folder).as_posix() if path else link[0]

    for path in files:
        text = path.read_text(encoding="latin-1")
        path.write_text(_LINK.sub(as_stored, text), encoding="latin-1")
