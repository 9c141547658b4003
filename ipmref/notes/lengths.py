"""Notes on lengths that the range or the mesh does not hold well."""

from collections.abc import Iterator

import numpy as np

from ipmref.resolved import Epoch
from ipmref.rules.ages import stockings
from ipmref.scenario.base import parts_of
from ipmref.scenario.curves import Step
from ipmref.scenario.faults import Fault
from ipmref.scenario.forms import Normal, Sample, mass_within
from ipmref.scenario.growth import AtAge
from ipmref.scenario.tables import Tables

_FAIR_SHARE = 0.05


def stocked_lengths(written: Epoch, with_ipm: bool) -> Iterator[Fault]:
    tables = written.tables
    length = written.tables.length
    distributions = [
        ((*key, "length"), stocking.length)
        for key, stocking in stockings(written)
        if not isinstance(stocking.length, Sample | AtAge)
    ]
    recruits = dict.fromkeys(life.recruit_length for life in written.lives("spawn"))
    for key, distribution in (*distributions, *((("recruit_length",), d) for d in recruits if d)):
        if (mass := mass_within(distribution, length.min, length.max)) < 0.5:
            yield Fault(key, f"has only {100 * mass:.2g}% of its mass in range. Check its unit.")
        spread = (
            distribution.sd
            if isinstance(distribution, Normal)
            else distribution.median * distribution.sdlog
        )
        if with_ipm and spread < (length.max - length.min) / tables.mesh.points / 2:
            yield Fault(key, "is narrower than a cell of the mesh, so the IPM moves it to a point.")


def coarse_mesh(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    length = written.tables.length
    width = (length.max - length.min) / tables.mesh.points
    least = min(
        (
            life.growth.sd
            for life in written.lives("grow")
            if life.growth and life.growth != "none" and life.growth.sd
        ),
        default=width,
    )
    if least < width:
        yield Fault(
            ("mesh", "points"),
            f"gives cells {width:.3g} {length.unit} wide, wider than growth's sd of {least:g}. "
            "The IPM may be far off: add points, and run `ibmcarp check`.",
        )


def splits_measured_fish(tables: Tables, length: float) -> bool:
    """Say whether the mesh puts a fair share of some sample's fish on both sides of a length."""
    width = (tables.length.max - tables.length.min) / tables.mesh.points
    for stocking in tables.initial + tables.release:
        sample = stocking.length
        if isinstance(sample, Sample) and not sample.upper and stocking.count:
            near = np.abs(np.array(sample.lengths) - length) < width / 2
            if np.average(near, weights=sample.counts) >= _FAIR_SHARE:
                return True
    return False


def fish_on_steps(written: Epoch) -> Iterator[Fault]:
    tables = written.tables
    for threshold in sorted(
        {part.threshold for part in parts_of(tables) if isinstance(part, Step)}
    ):
        if splits_measured_fish(tables, threshold):
            yield Fault(
                ("mesh",),
                f"splits stocked fish of about {threshold:g} {tables.length.unit} across a step at that "
                "length. Until they grow, the IPM gives them a part of each rate; the individuals do not.",
            )
