"""Print each requirement of the project and its tests at the lowest version that it allows."""

import tomllib
from pathlib import Path

pyproject = Path(__file__).parent.parent / "pyproject.toml"
project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["test"]:
    assert ">=" in requirement, f"{requirement} has no lowest version."
    print(requirement.replace(">=", "==", 1))
