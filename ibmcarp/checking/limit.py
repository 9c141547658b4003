"""The individuals' mean in the limit of a large system, in one environment.

The mean is off by a term in 1/N. So the scenario is run at two scales, a factor of ten apart, and
that term is extrapolated away. Where chance still has a large hand at the smaller scale, the
expansion does not hold, and nothing is claimed.
"""

import numpy as np
from numpy.typing import NDArray

from ibmcarp.checking.study import Study, years_before
from ibmcarp.checking.trajectory import without_sparse_spawning
from ibmcarp.ensemble.replicates import SIZE_CLASSES
from ipmref.scenario import Array

REPLICATES = 48
_BUDGET = 1.2e9  # fish-seasons at the larger scale
_STEP = 10
_FEWEST_FOUNDERS = 50  # at the smaller scale
_FEWEST = 10  # fish in a cell at the smaller scale
_WIDEST_SPREAD = 0.3  # coefficient of variation at the smaller scale
_MOST_DOUBT = 0.02  # the share of a count that may be in doubt in the IPM
_MEASURED = 8


def affordable(study: Study, most_years: float = np.inf) -> tuple[float, int]:
    """Return the larger scale and the years: as many as leave enough fish at the start."""
    totals = study.own.counts[0].sum(axis=(1, 2))
    founders = totals[totals > 0][:1].sum()
    scales = study.largest_scale(_BUDGET, REPLICATES)
    years = years_before(np.r_[False, scales * founders < _STEP * _FEWEST_FOUNDERS])
    years = int(min(years, study.calm_years, most_years))
    return (float(scales[years - 1]), years) if years > 0 else (0.0, 0)


class Limit:
    """Counts are per unit of scale, as [census, node, group], after any replicate axis."""

    def __init__(self, study: Study, environment: int, most_years: float = np.inf) -> None:
        self.scale, years = affordable(study, most_years)
        small = self.scale / _STEP
        span = environment, slice(years + 1)
        self.expected = study.fine.counts[span]
        self.shorter = study.fine.shorter[span]
        full = study.own.counts[span]
        sparse = without_sparse_spawning(
            study.resized(small, years), study.environments[environment, :years]
        )
        rounded = study.expected(small, years, environment)[0] - self.expected + full
        self.mesh_doubt = study.mesh_doubt(environment)[: years + 1]
        self.sparse_doubt = np.abs(rounded - sparse / small)
        self.doubt = self.mesh_doubt + self.sparse_doubt
        self.measured = sorted(set(np.linspace(0, years, _MEASURED).astype(int)) | {1})

        counts = []
        errors = []
        share_errors = []
        expectations = []
        for scale, size in ((self.scale, "large"), (small, "small")):
            run = study.simulate(
                f"mean, {size}", scale, years, REPLICATES, environment, self.measured
            )
            expected, shorter = study.expected(scale, years, environment)
            expectations.append(expected)
            counts.append(run.counts / scale)
            errors.append(counts[-1] - expected)
            classes = run.size_classes.reshape(REPLICATES, -1, *expected.shape[1:], SIZE_CLASSES)
            seen = shares(classes.cumsum(axis=-1)[..., :-1], run.counts[:, self.measured])
            share_errors.append(seen - shares(shorter, expected)[self.measured])
        self.errors, self.share_errors = (
            e[0] + (e[0] - e[1]) / (_STEP - 1) for e in (errors, share_errors)
        )

        self.environment = environment
        self.large_counts = counts[0]
        self.large_expected = expectations[0]
        self.size = np.maximum(self.expected, counts[1].mean(axis=0))
        self.small_counts = self.size * small
        spread = counts[1].std(axis=0)
        totals = counts[1].sum(axis=(2, 3))
        wild = totals.std(axis=0) > _WIDEST_SPREAD * totals.mean(axis=0)
        self.settled = (self.small_counts >= _FEWEST) & (spread <= _WIDEST_SPREAD * self.size)
        self.settled[years_before(wild & (totals.mean(axis=0) * small >= _FEWEST)) + 1 :] = False
        # A rare event that no replicate saw leaves no spread to judge by.
        self.unseen = 20 / REPLICATES / self.scale + 1e-6 * self.size

    def tested(self, doubt: Array) -> NDArray[np.bool_]:
        return self.settled & (doubt <= _MOST_DOUBT * self.size)

    def enough(self, share: Array) -> NDArray[np.bool_]:
        """Say where both sides of a length have enough fish, given the share below it."""
        return self.small_counts[self.measured, ..., None] * np.minimum(share, 1 - share) >= _FEWEST


def reachable_limits(study: Study, environment: int) -> list[Limit]:
    """If chance takes over at once, add a run of fewer years at a larger scale. The last is best."""
    limit = Limit(study, environment)
    years = len(limit.size) - 1
    if years > _STEP and not limit.tested(limit.doubt)[years // _STEP :].any():
        return [limit, Limit(study, environment, years // _STEP)]
    return [limit]


def shares(shorter: Array, counts: Array) -> Array:
    return shorter / np.maximum(counts, 1e-100)[..., None]
