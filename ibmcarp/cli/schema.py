"""The command that writes the JSON Schema of a scenario file."""

from pathlib import Path
from typing import Annotated

from typer import Option

import ibmcarp
from ibmcarp import scenarios
from ibmcarp.cli import arguments as arg
from ibmcarp.cli.terminal import plain_errors

SHIPPED = Path(scenarios.__file__).with_name("scenario.schema.json")


def schema(
    out: Annotated[
        Path | None, Option(metavar="FILE", help="ibmcarp.schema.json if left out.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Write a JSON Schema, with which an editor completes and checks a scenario's keys."""
    with plain_errors():
        from ibmcarp.formats.writing import write_text

        target = out or Path("ibmcarp.schema.json")
        if " " in target.name:  # Editors do not agree on how a blank is written in that line.
            raise ibmcarp.InputError(
                f'Some editors cannot find "{target.name}". Choose a name with no blanks.'
            )
        write_text(target, SHIPPED.read_text(encoding="utf-8"), force=force)
        print(f"Wrote {target}. Make this the first line of each scenario in that folder:")
        print(f"\n#:schema ./{target.name}\n")
        print("In VS Code, the extension Even Better TOML or Tombi then reads it.")
