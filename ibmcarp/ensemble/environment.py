"""The environment's draws, which both engines are given, as [replicate, year, column].

Each source of chance is a standard normal series, turned by its quantile into a draw. So a good
year stays good when its distribution is changed. Each source also has a random stream of its own, so
its years stay the same when another source is added or removed.

Source 0 is recruitment. The others are each [[environment.vary]], each catastrophe, and any year
effects that are resampled. A source has one column, or one for each node.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.ensemble.streams import standard_normals, stream_names
from ibmcarp.store.tables import grid
from ipmref import Model
from ipmref.internal import mean_draws
from ipmref.scenario import Array, Beta, VariationSource, Vary, YearEffects

_ALL_NODES = 0  # the place of the noise that all nodes share. Node n is at place n + 1.
_NO_VARIANCE = 1e-12


class _Series(NamedTuple):
    """How a source's normal series is made, and what is made of it."""

    autocorrelation: float = 0.0
    node_correlation: float = 1.0
    probability: float = np.nan  # that it strikes, if it is a catastrophe


def _series_of(source: VariationSource) -> _Series:
    if isinstance(source, YearEffects):
        return _Series()
    if isinstance(source, Vary):
        return _Series(source.autocorrelation, source.node_correlation)
    return _Series(node_correlation=0.0, probability=source.probability)


class EnvironmentSeries:
    """Turns independent standard normals, the noise, into the environment's draws.

    A year's noise is [place, source], where a place is all nodes together or one alone.
    """

    def __init__(self, scenario: Model) -> None:
        environment = scenario.environment
        self._recruitment = environment.recruitment
        self._resampled = environment.year_effects if environment.resamples else None
        self._mean = mean_draws(scenario)
        self._mixing = _mixing(environment.correlations())

        recruitment = _Series()
        if isinstance(self._recruitment, Beta):
            recruitment = _Series(self._recruitment.autocorrelation)
        series = [recruitment, *map(_series_of, environment.sources)]
        widths = np.diff([0, *environment.first_columns(len(scenario.nodes))])

        # Each of these is [column].
        self._source = np.arange(len(series)).repeat(widths)
        self._place = np.concatenate([_places(width) for width in widths])
        self._autocorrelation = np.repeat([one.autocorrelation for one in series], widths)
        self._node_correlation = np.repeat([one.node_correlation for one in series], widths)
        self._node_correlation[self._place == _ALL_NODES] = 1
        probability = np.repeat([one.probability for one in series], widths)
        self._strikes_above = -special.ndtri(probability)

        places = int(self._place.max()) + 1
        self.noise_shape = (places, len(series))

    def fresh(self, noise: Array) -> Array:
        """Return the new part e[..., column] of each series, from noise[..., place, source].

        e = sqrt(c) common + sqrt(1 - c) own, where c is the correlation between nodes.
        """
        mixed = noise @ self._mixing
        common = mixed[..., _ALL_NODES, self._source]
        own = mixed[..., self._place, self._source]
        c = self._node_correlation
        return np.sqrt(c) * common + np.sqrt(1 - c) * own

    def following(self, before: Array, fresh: Array) -> Array:
        """Return x(t) = r x(t - 1) + sqrt(1 - r^2) e(t), where r is the autocorrelation."""
        r = self._autocorrelation
        return r * before + np.sqrt(1 - r**2) * fresh

    def series(self, noise: Array) -> Array:
        """Return x[replicate, year, column], from noise[replicate, year, place, source]."""
        normals = self.fresh(noise)
        if self._autocorrelation.any():
            for year in range(1, normals.shape[1]):
                normals[:, year] = self.following(normals[:, year - 1], normals[:, year])
        return normals

    def draws(self, normals: Array, years: slice = slice(None)) -> Array:
        """Return the draws of some years, from their x[replicate, year, column].

        A shock is x itself. A catastrophe is 1 if x is in its upper tail, and else 0. Beta
        recruitment has the same quantile as x, and so has the row of the year effects, from 1.
        """
        is_catastrophe = ~np.isnan(self._strikes_above)
        strikes = normals > self._strikes_above
        draws = np.where(is_catastrophe, strikes, normals)
        if self._resampled:
            rows = self._resampled.rows
            draws[..., -1] = np.ceil(special.ndtr(normals[..., -1]) * rows).clip(1, rows)
        recruitment = self._recruitment
        if isinstance(recruitment, Beta):
            quantile = special.ndtr(normals[..., 0])
            draws[..., 0] = special.betaincinv(recruitment.a, recruitment.b, quantile)
        else:
            draws[..., 0] = self._mean[years, 0]
        return draws


def _places(columns: int) -> list[int]:
    """Return the place of each of a source's columns."""
    if columns == 1:
        return [_ALL_NODES]
    return list(range(1, columns + 1))


def _mixing(correlations: Array) -> Array:
    """Return Cholesky's factor, as [noise, source]: a source leans on the earlier ones alone.

    NumPy's would refuse a correlation of exactly 1.
    """
    factor = np.zeros_like(correlations)
    for source in range(len(factor)):
        explained = factor[:, source] @ factor[:, source:]
        rest = correlations[source, source:] - explained
        own_variance = rest[0]
        if own_variance > _NO_VARIANCE:
            factor[source, source:] = rest / np.sqrt(own_variance)
    return factor


def draw_environments(
    scenario: Model, seed: int, replicates: range, *, variant_of: Model | None = None
) -> Array:
    """Return the draws of some replicates, or one row for all if nothing varies."""
    environment = scenario.environment
    if not environment.varies:
        mean = mean_draws(scenario)
        return mean[None]
    climate = EnvironmentSeries(scenario)
    years = scenario.years
    noise = np.zeros((len(replicates), years, *climate.noise_shape))

    # The noise of recruitment at all nodes comes from NumPy's generator, and the rest from streams.
    if isinstance(environment.recruitment, Beta) or environment.correlation:
        for row, replicate in enumerate(replicates):
            generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
            noise[row, :, _ALL_NODES, 0] = generator.standard_normal(years)
    place_count, _ = climate.noise_shape
    node_names = [None, *scenario.nodes][:place_count]
    source_names = [None, *stream_names(scenario, variant_of)]
    for source, name in enumerate(source_names):
        for place, node in enumerate(node_names):
            if source == 0 and place == _ALL_NODES:
                continue
            noise[..., place, source] = standard_normals(seed, (name, node), replicates, years)
    return climate.draws(climate.series(noise))


def environment_tables(scenario: Model, draws: Array, replicates: int) -> dict[str, pd.DataFrame]:
    """Return `environment`, of the factor on recruitment, and `shocks`, of the other sources."""
    draws = np.broadcast_to(draws, (replicates, *draws.shape[1:]))
    tables = {}
    if scenario.environment.recruitment:
        columns = grid(replicate=range(replicates), year=range(scenario.years))
        columns["recruitment"] = draws[..., 0].ravel()
        tables["environment"] = pd.DataFrame(columns)
    if scenario.environment.sources:
        tables["shocks"] = _shocks_table(scenario, draws[..., 1:])
    return tables


def _shocks_table(scenario: Model, shocks: Array) -> pd.DataFrame:
    """`shocks` is the draws without recruitment's column."""
    environment = scenario.environment
    names: list[str] = []
    nodes: list[str | None] = []
    for name, source in zip(environment.names[1:], environment.sources, strict=True):
        if source.by_node:
            names += [name] * len(scenario.nodes)
            nodes += scenario.nodes
        else:
            names.append(name)
            nodes.append(None)
    table = grid(replicate=range(len(shocks)), year=range(scenario.years), column=range(len(names)))
    column = table.pop("column")
    table["name"] = pd.Categorical(names)[column]
    table["node"] = pd.Categorical(nodes)[column]
    table["value"] = shocks.ravel()
    return pd.DataFrame(table)
