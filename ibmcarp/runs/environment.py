"""The environment's draws, which both engines are given."""

import numpy as np
from scipy import special

from ipmref import Model
from ipmref.model.base import Array
from ipmref.model.forms import Beta
from ipmref.projection import mean_recruitment


def draw_recruitment(scenario: Model, seed: int, replicates: range) -> Array | None:
    """Return recruitment[replicate, year], or None when it is always 1.

    Each replicate has a generator of its own, so its draws do not depend on the others.
    """
    if scenario.environment.recruitment is None:
        return None
    if not scenario.environment.varies:
        return np.tile(mean_recruitment(scenario), (len(replicates), 1))
    shocks = np.empty((len(replicates), scenario.years))
    for row, replicate in zip(shocks, replicates, strict=True):
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,))).standard_normal(
            out=row
        )
    return recruitment_of(scenario, shocks)


def recruitment_of(scenario: Model, shocks: Array) -> Array:
    """Turn standard normals into draws. By quantile, a good year stays good if the law is changed."""
    law = scenario.environment.recruitment
    assert isinstance(law, Beta)
    return special.betaincinv(law.a, law.b, special.ndtr(shocks))
