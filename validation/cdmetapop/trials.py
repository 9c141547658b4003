"""The models that both programs run: ours, and examples that come with CDMetaPOP."""

import os
import shutil
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import ibmcarp
from validation.cdmetapop.models import MODELS, Inputs

# The program's folder example_files, which is no part of this project.
_BESIDE = Path(__file__).parents[3] / "shared" / "reference" / "cdmetapop" / "examples"
EXAMPLES = Path(os.environ.get("CDMETAPOP_EXAMPLES", _BESIDE))


class Example(NamedTuple):
    file: str
    row: int = 1
    batch: int = 1


class Trial(NamedTuple):
    source: Inputs | Example
    replicates: int  # of the program

    @property
    def version(self) -> int:
        return self.source.version if isinstance(self.source, Inputs) else 3

    @property
    def is_at_hand(self) -> bool:
        return isinstance(self.source, Inputs) or EXAMPLES.is_dir()

    def write(self, folder: Path) -> Path:
        """Write the files of this run alone, and return the first."""
        if isinstance(self.source, Inputs):
            return self.source.write(folder)
        shutil.copytree(EXAMPLES, folder, copy_function=shutil.copyfile)
        first = folder / self.source.file
        population_file = _keep_row(first, self.source.row).split(",")[0]
        _keep_row(folder / population_file, self.source.batch)
        return first

    def scenario(self) -> ibmcarp.Scenario:
        with warnings.catch_warnings(action="ignore"), TemporaryDirectory() as folder:
            return ibmcarp.import_cdmetapop(self.write(Path(folder) / "model"))


def _keep_row(path: Path, row: int) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    path.write_text(f"{lines[0]}\n{lines[row]}\n", encoding="utf-8")
    return lines[row]


TRIALS = {name: Trial(inputs, 200) for name, inputs in MODELS.items()} | {
    "AddMyy": Trial(Example("RunVars_AddMyy.csv"), 60),
    "AddFyy": Trial(Example("RunVars_AddFyy.csv"), 60),
}
