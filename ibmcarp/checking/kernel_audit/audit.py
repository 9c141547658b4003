"""The rows on another program's kernel, and what they come to."""

from ibmcarp.checking.diagnosis import targets
from ibmcarp.checking.diagnosis.naming import Diagnosis, diagnosis
from ibmcarp.checking.findings import Row
from ibmcarp.checking.kernel_audit.judging import densities, kernel
from ibmcarp.checking.kernel_audit.ours import DENSITIES, Density
from ibmcarp.checking.kernel_audit.theirs import TheirKernel
from ibmcarp.checking.study import Study
from ibmcarp.checking.verdict import Theirs
from ibmcarp.words import percent


def audit_kernel(study: Study, theirs: TheirKernel) -> Theirs:
    """A slip can put a kernel nearer to the wrong density, so the diagnosis has the last word on that."""
    possible = densities(study, theirs)
    taken = possible[0]
    row = kernel(study, theirs, taken, possible)
    if row.failed:
        found = _diagnoses(study, theirs, possible)
        best = min(found, key=lambda density: found[density].doubt)
        if best != taken:
            taken = best
            row = kernel(study, theirs, taken, possible)
        if row.failed:
            headline = "The other program's kernel does not match this scenario."
            return Theirs([row, _beside_its_rival(found, taken)], headline)
    which = f" ours {DENSITIES[taken]}," if len(possible) > 1 else ""
    headline = (
        f"The other program's kernel matches{which} to within {percent(study.tolerance)}, at the lengths "
        "that fish reach."
    )
    return Theirs([row], headline)


def _diagnoses(
    study: Study, theirs: TheirKernel, possible: list[Density]
) -> dict[Density, Diagnosis]:
    found = {}
    for density in possible:
        found[density] = diagnosis(targets.Kernel(study, theirs, density))
        match = found[density].match
        if match and found[density].is_exact and not match.factor:
            break
    return found


def _beside_its_rival(found: dict[Density, Diagnosis], taken: Density) -> Row:
    row = found[taken].row
    for density, other in found.items():
        if density != taken and other.is_exact:
            rival = (
                f" That is {DENSITIES[taken]}. If your kernel is that {DENSITIES[density]}, it is "
                f"reproduced with {other.words}."
            )
            row = row._replace(message=row.message + rival)
    return row
