"""The environment's draws, which both engines are given, as [replicate, year, column].

Each source of chance is a standard normal series, turned by its quantile into a draw. So a good
year stays good when a scenario's law is changed. Each source also has a random stream of its own, so
its years stay the same when another source is added or removed.
"""

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.ensemble.streams import standard_normals, stream_names
from ibmcarp.store.tables import grid
from ipmref import Model
from ipmref.internal import mean_draws
from ipmref.scenario import Array, Beta, Catastrophe


class Climate:
    def __init__(self, scenario: Model) -> None:
        environment = scenario.environment
        nodes = len(scenario.nodes)
        self._law = environment.recruitment
        self._mean = mean_draws(scenario)
        sources = environment.sources
        widths = np.diff([0, *environment.first_columns(nodes)])
        self._source = np.arange(len(widths)).repeat(widths)
        self._place = np.concatenate([np.arange(width) + (width > 1) for width in widths])
        self._shared = np.array([1, *(getattr(s, "node_correlation", 0) for s in sources)]).repeat(
            widths
        )
        self._shared[self._place == 0] = 1
        self._memory = np.array(
            [getattr(s, "autocorrelation", 0) for s in (self._law, *sources)]
        ).repeat(widths)
        chances = [s.probability if isinstance(s, Catastrophe) else np.nan for s in sources]
        self._strikes_above = -special.ndtri(np.array([np.nan, *chances])).repeat(widths)
        self._mixing = _mixing(environment.correlations())
        # A year's noise is [all nodes together and then each alone, source].
        self.noise_shape = int(self._place.max()) + 1, len(widths)

    def fresh(self, noise: Array) -> Array:
        """Return the new part of each column, from independent standard normals."""
        mixed = noise @ self._mixing
        common = mixed[..., 0, self._source]
        own = mixed[..., self._place, self._source]
        return np.sqrt(self._shared) * common + np.sqrt(1 - self._shared) * own

    def following(self, before: Array, fresh: Array) -> Array:
        return self._memory * before + np.sqrt(1 - self._memory**2) * fresh

    def series(self, noise: Array) -> Array:
        """Return the normal series, from noise[replicate, year, ...]."""
        normals = self.fresh(noise)
        for year in range(1, normals.shape[1] if self._memory.any() else 0):
            normals[:, year] = self.following(normals[:, year - 1], normals[:, year])
        return normals

    def draws(self, normals: Array, years: slice = slice(None)) -> Array:
        draws = np.where(np.isnan(self._strikes_above), normals, normals > self._strikes_above)
        if isinstance(law := self._law, Beta):
            draws[..., 0] = special.betaincinv(law.a, law.b, special.ndtr(normals[..., 0]))
        else:
            draws[..., 0] = self._mean[years, 0]
        return draws


def _mixing(correlations: Array) -> Array:
    """Return Cholesky's factor, as [noise, source]: a source leans on the earlier ones alone.

    NumPy's would refuse a correlation of exactly 1.
    """
    factor = np.zeros_like(correlations)
    for source in range(len(factor)):
        rest = correlations[source, source:] - factor[:, source] @ factor[:, source:]
        if rest[0] > 1e-12:
            factor[source, source:] = rest / np.sqrt(rest[0])
    return factor


def draw_environments(
    scenario: Model, seed: int, replicates: range, *, variant_of: Model | None = None
) -> Array:
    """Return the draws of some replicates, or one row for all if nothing varies."""
    if not scenario.environment.varies:
        return mean_draws(scenario)[None]
    climate = Climate(scenario)
    noise = np.zeros((len(replicates), scenario.years, *climate.noise_shape))
    if isinstance(scenario.environment.recruitment, Beta) or scenario.environment.correlation:
        for row, replicate in enumerate(replicates):
            generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
            noise[row, :, 0, 0] = generator.standard_normal(scenario.years)
    places = [None, *scenario.nodes][: climate.noise_shape[0]]
    for source, name in enumerate([None, *stream_names(scenario, variant_of)]):
        for place, node in enumerate(places):
            if source or place:
                noise[..., place, source] = standard_normals(
                    seed, (name, node), replicates, scenario.years
                )
    return climate.draws(climate.series(noise))


def environment_tables(scenario: Model, draws: Array, replicates: int) -> dict[str, pd.DataFrame]:
    environment = scenario.environment
    tables = {}
    draws = np.broadcast_to(draws, (replicates, *draws.shape[1:]))
    years = {"replicate": range(replicates), "year": range(scenario.years)}
    if environment.recruitment:
        tables["environment"] = pd.DataFrame(grid(**years) | {"recruitment": draws[..., 0].ravel()})
    if environment.sources:
        labels = [
            (name, node)
            for name, source in zip(environment.names[1:], environment.sources, strict=True)
            for node in (scenario.nodes if source.by_node else [None])
        ]
        columns = grid(**years, column=range(len(labels)))
        column = columns.pop("column")
        (names, nodes) = map(pd.Categorical, zip(*labels, strict=True))
        tables["shocks"] = pd.DataFrame(
            columns
            | {"name": names[column], "node": nodes[column], "value": draws[..., 1:].ravel()}
        )
    return tables
