"""What an analysis keeps of some replicates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.engine.core.records import Integers
from ibmcarp.questions.programme import Programme, joined
from ipmref.scenario import Array


class Counts(NamedTuple):
    totals: Array  # [replicate, census]
    occupied: Integers  # [census, node]: the replicates with any counted fish there
    programme: Programme  # the series that were asked for


def together(parts: Sequence[Counts]) -> Counts:
    return Counts(
        totals=np.concatenate([part.totals for part in parts]),
        occupied=np.sum([part.occupied for part in parts], axis=0),
        programme=joined(part.programme for part in parts),
    )
