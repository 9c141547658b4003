"""Figures of a scenario."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

import ipmref
from ibmcarp.argument_types import typed
from ibmcarp.report.style import BLUE, RED, literal, panels
from ipmref import Model
from ipmref.internal import States
from ipmref.internal import rates as vital
from ipmref.resolved import resolve
from ipmref.scenario import Array

_MOST_LABELS = 15
_MOST_ROUTES = 5000


def _samples(scenario: Model) -> States:
    """Return mature fish of some lengths, at each age that matters."""
    z = np.linspace(scenario.length.min, scenario.length.max, 20)[1:]
    ages = (resolve(scenario).plus_age or 0) + 1
    return States(np.tile(z, ages), np.arange(ages).repeat(len(z)))


@typed
def kernel(
    scenario: Model, *, node: str | None = None, group: str | None = None, season: str | None = None
) -> Figure:
    """The IPM's two kernels. By default, those of the first group where it is most fecund."""
    resolved = resolve(scenario)
    length = scenario.length
    group = group or resolved.groups[0]
    fish = _samples(scenario)

    def fecundity(cell: tuple[str, str]) -> float:
        life = resolved.written.life(cell[0], group, cell[1])
        return float(vital.spawning(life, group, fish) @ vital.brood(life, group, fish))

    cells = list(
        product(scenario.nodes, [s.name for s in scenario.season if "spawn" in s.processes])
    )
    best = max(cells, key=fecundity, default=(scenario.nodes[0], scenario.season[0].name))
    node = node or best[0]
    season = season or best[1]
    k = ipmref.kernels(scenario, node=node, group=group, season=season)
    unit = literal(length.unit)
    width = k.lengths[1] - k.lengths[0]
    matrices = {
        "Survival and growth": k.growth * k.survival,
        "Uncrowded recruitment": np.outer(k.recruit_length, k.fecundity),
    }
    with panels(2, size=(4.3, 3.2)) as (figure, axes):
        for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
            shading = PowerNorm(0.5, 0, matrix.max() / width or 1)
            image = ax.imshow(
                matrix / width,
                origin="lower",
                extent=(length.min, length.max) * 2,
                cmap="cividis",
                norm=shading,
                aspect="auto",
            )
            figure.colorbar(image, label=f"Fish per {unit}, from one fish")
            ax.set(title=name, xlabel=f"Length before ({unit})", ylabel=f"Length after ({unit})")
        figure.suptitle(f"{group}, node {literal(node)}, season {literal(season)}", size="medium")
    return figure


def _places(links: Array) -> Array:
    """Put a few nodes on a circle. Spread many by classical scaling of the steps between them."""
    count = len(links)
    if count <= _MOST_LABELS:
        angles = np.pi - 2 * np.pi * np.arange(count) / count
        return np.c_[np.cos(angles), np.sin(angles)]
    steps = shortest_path(links > 0, directed=False, unweighted=True)
    squares = np.minimum(steps, 1.5 * steps[np.isfinite(steps)].max() + 1) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    return np.linalg.eigh(centred)[1][:, :2]


@typed
def network(scenario: Model) -> Figure:
    """The nodes and routes. A route's width is its greatest probability, before barriers."""
    resolved = resolve(scenario)
    fish = _samples(scenario)
    index = resolved.written.node_index
    nodes = scenario.nodes
    chance, barred = np.zeros((2, len(index), len(index)))
    for move in resolved.in_effect("move"):
        ends = index[move.origin], index[move.to]
        chance[ends] = max(chance[ends], fish.chance(move.probability).max())
    for entry in resolved.in_effect("disperse"):
        leaving = (
            np.isin(nodes, entry.node or nodes)[:, None] * fish.chance(entry.probability).max()
        )
        chance = np.maximum(chance, leaving * resolved.written.choices(entry, entry.to))
    np.fill_diagonal(chance, 0)
    barriers = resolved.in_effect("barrier")
    chance[chance < np.sort(chance, axis=None)[-_MOST_ROUTES:][0]] = 0
    for origin, to in np.argwhere(chance):
        barred[origin, to] = any(barrier.blocks(nodes[origin], nodes[to]) for barrier in barriers)
    places = _places(chance)
    few = len(index) <= _MOST_LABELS
    with panels() as (figure, (ax,)):
        for crossed, colour, dashes, label in (
            (False, BLUE, "-", "Route"),
            (True, RED, "--", "Route across a barrier"),
        ):
            routes = np.argwhere((chance > 0) & ((barred > 0) == crossed))
            widths = 0.5 + 3 * chance[tuple(routes.T)]
            if not few:
                ax.add_collection(
                    LineCollection(
                        list(places[routes]),
                        colors=colour,
                        linewidths=widths / 2,
                        linestyles=dashes,
                        alpha=0.5,
                    )
                )
            for (origin, to), width in zip(routes, widths, strict=True) if few else ():
                arrow = {
                    "arrowstyle": "-|>",
                    "connectionstyle": "arc3,rad=0.12",
                    "shrinkA": 12,
                    "shrinkB": 12,
                }
                ax.annotate(
                    "",
                    places[to],
                    places[origin],
                    arrowprops=arrow | {"color": colour, "lw": width, "ls": dashes},
                )
            if len(routes):
                ax.plot([], [], color=colour, ls=dashes, label=label)
        ax.scatter(places[:, 0], places[:, 1], s=120 if few else 8, color="black", zorder=3)
        for node, place in zip(index, places, strict=True) if few else ():
            side = "center" if abs(place[0]) < 0.1 else "left" if place[0] > 0 else "right"
            ax.text(1.14 * place[0], 1.14 * place[1], literal(node, 24), ha=side, va="center")
        ax.set(
            **(
                {"xlim": (-2.1, 2.1), "ylim": (-1.3, 1.3)}
                if few
                else {"title": f"{len(index)} nodes"}
            )
        )
        ax.set_axis_off()
        if chance.any():
            figure.legend(loc="outside lower center", ncols=2)
    return figure


def _shares_in_classes(x: Array, y: Array, fish: Array) -> tuple[Array, Array]:
    """The classes have about equal numbers of fish, and those of one length stay together."""
    _, length = np.unique(x, return_inverse=True)
    at_length = np.bincount(length, fish)
    shorter = np.cumsum(at_length) - at_length
    classes = min(fish.sum() // 20, 30)
    _, of_length = np.unique(shorter * classes // fish.sum(), return_inverse=True)
    of_row = of_length[length]
    sizes = np.bincount(of_row, fish)
    return np.bincount(of_row, fish * x) / sizes, np.bincount(of_row, fish * y) / sizes


def fitted(
    data: pd.DataFrame,
    curve: pd.DataFrame,
    fish: Array | None = None,
    is_outlier: NDArray[np.bool_] | None = None,
    legend: str = "Fitted",
) -> Figure:
    """Data and their fitted curve. Outcomes of yes and no are shown as shares in classes.

    `fish` are those that each row stands for.
    """
    x, y = data.to_numpy().T
    far = data[is_outlier].to_numpy() if is_outlier is not None else np.empty((0, 2))
    fish = np.ones(len(x)) if fish is None else fish
    label = "Data"
    if np.isin(y, (0, 1)).all() and fish.sum() > 40:
        x, y = _shares_in_classes(x, y, fish)
        label = f"Data, in {len(x)} classes of length"
    with panels() as (figure, (ax,)):
        ax.plot(x, y, ".", color=BLUE, ls="", alpha=min(1, max(0.05, 300 / len(x))), label=label)
        if len(far):
            ax.plot(*far.T, "o", color="black", ls="", mfc="none", ms=9, label="Far from the curve")
        ax.plot(curve.iloc[:, 0], curve.iloc[:, 1], color="black", ls="-", label=legend)
        ax.set(xlabel=literal(data.columns[0]), ylabel=literal(data.columns[1]))
        ax.legend()
    return figure
