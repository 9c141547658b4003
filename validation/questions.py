"""The worked questions of the manual, at full size. This draws their figures."""

import contextlib
import re
from pathlib import Path

import ibmcarp
from validation.case import Case

_PAGE = Path(__file__).parent.parent / "docs" / "questions.md"


def run(case: Case) -> None:
    if case.quick:
        return
    names: dict[str, object] = {}
    with contextlib.chdir(case.folder):
        for block in re.findall(
            r"```python\n(.*?)```", _PAGE.read_text(encoding="utf-8"), re.DOTALL
        ):
            exec(compile(block, _PAGE.name, "exec"), names)
    carp = ibmcarp.simulate(ibmcarp.load("grass-carp-yy"), seed=1)
    case.save_figure("grass-carp", ibmcarp.figures.population(carp))
    case.report("figures", f"in {case.folder}")
