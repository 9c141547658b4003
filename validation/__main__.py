"""Run the studies, write their tables and figures, and exit with 1 if any fails."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

from validation import (
    calibration,
    control,
    coverage,
    diagnosis,
    fitting,
    formula_values,
    genetics,
    life_history,
    power,
    processors,
    published,
    published_ipms,
    questions,
    riverscape,
    small_samples,
    uncertainty,
    viability,
    windows,
)
from validation.case import Case
from validation.cdmetapop import study as cdmetapop
from validation.generated import batches
from validation.generated import study as generated

CASES = {
    "generated": generated.run,
    "batches": batches.run,
    "processors": processors.run,
    "ladder": published.ladder,
    "shad": published.shad,
    "lake": published.lake,
    "river": published.river,
    "ipms": published_ipms.run,
    "formulas": formula_values.run,
    "convergence": published.convergence,
    "calibration": calibration.run,
    "calibration-generated": calibration.generated,
    "calibration-programmes": calibration.with_programmes,
    "reach": windows.reach,
    "power": power.run,
    "power-windows": windows.power,
    "diagnosis": diagnosis.run,
    "life-history": life_history.run,
    "audit-in-r": published_ipms.audit_in_r,
    "risk": viability.risk,
    "rare": viability.rare,
    "coverage": coverage.run,
    "control": control.run,
    "uncertainty": uncertainty.run,
    "fitting": fitting.run,
    "small-samples": small_samples.run,
    "riverscape": riverscape.run,
    "cdmetapop": cdmetapop.run,
    "genetics": genetics.run,
    "questions": questions.run,
    "programmes": questions.programmes,
}

parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(CASES)}")
parser.add_argument("--quick", action="store_true", help="a few minutes, with less power")
parser.add_argument("--out", type=Path, default=Path("validation-results"), metavar="DIR")
arguments = parser.parse_args()
for unknown in set(arguments.cases).difference(CASES):
    parser.error(f"{unknown} is not a case. Choose from: {', '.join(CASES)}.")

# The cases with closed forms switch processes off, and keep their rates.
warnings.filterwarnings("ignore", ".*has no effect: no season has the process")
arguments.out.mkdir(parents=True, exist_ok=True)
statuses = []
for name in arguments.cases or CASES:
    case = Case(name, arguments.out, arguments.quick)
    CASES[name](case)
    case.save_table("summary", pd.DataFrame(case.rows))
    statuses += [row["status"] for row in case.rows]
print(f"validation: {statuses.count('passed')} passed, {statuses.count('FAILED')} failed")
raise SystemExit("FAILED" in statuses)
