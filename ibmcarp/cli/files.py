"""The commands that read and write files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ibmcarp
from ibmcarp import scenarios
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import plain_errors
from ibmcarp.errors import InputError


def examples() -> None:
    """List the bundled scenarios."""
    bundled = scenarios.bundled()
    for name, path in bundled.items():
        print(f"{name:<{max(map(len, bundled))}}  {scenarios.description(path)}")
    print("\nTo edit one: ibmcarp copy NAME --out FILE.toml")


def copy(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="NAME.toml if left out.")] = None,
    force: arg.Force = False,
) -> None:
    """Copy a bundled scenario to a file, to edit."""
    with plain_errors():
        from ibmcarp.formats.text import write_text
        from ipmref.model.base import suggest

        bundled, target = scenarios.bundled(), out or Path(f"{name}.toml")
        if name not in bundled:
            raise InputError(f"{name} is not a bundled scenario. {suggest(name, bundled)}")
        write_text(target, bundled[name].read_text(encoding="utf-8"), force=force)
        print(f'Wrote {target}. Run it with: ibmcarp run "{target}" --out results')


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Draw a folder's report.html again."""
    with plain_errors():
        from ibmcarp.formats.text import write_text
        from ibmcarp.results import report_of
        from ibmcarp.runs.folder import REPORT, as_path

        path = as_path(folder)
        write_text(path / REPORT, report_of(ibmcarp.read(path), path), force=True)
        print(f"Wrote {path / REPORT}")
