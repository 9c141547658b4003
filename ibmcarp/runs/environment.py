"""The environment's draws, which both engines are given."""

import numpy as np

from ipmref import Model
from ipmref.model.base import Array


def draw_recruitment(scenario: Model, seed: int, replicates: range) -> Array | None:
    """Return recruitment[replicate, year], or None when the environment does not vary.

    Each replicate has a generator of its own, so its draws do not depend on the others.
    """
    law = scenario.environment.recruitment
    if law is None:
        return None
    draws = np.empty((len(replicates), scenario.years))
    for row, replicate in zip(draws, replicates, strict=True):
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
        row[:] = generator.beta(law.a, law.b, scenario.years)
    return draws
