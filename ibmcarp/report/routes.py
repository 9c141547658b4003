"""The figure of the nodes and the routes between them."""

from typing import NamedTuple

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ibmcarp.argument_types import typed
from ibmcarp.report.description import sampled_fish
from ibmcarp.report.style import BLUE, NODE_LETTERS, RED, explain, keep, literal, panels
from ipmref import Model
from ipmref.internal import as_first_counted
from ipmref.resolved import Cell, resolve
from ipmref.scenario import Array, Curve, Dispersal, Move, Settling

_MOST_LABELS = 15
_MOST_ROUTES = 5000
_ROUNDING = 1e-10  # An eigenvalue under this share of the greatest is 0.
_BENDS = 2
_LABEL_RADIUS = 1.14  # The nodes are on a circle of radius 1.


class _Routes(NamedTuple):
    """Routes that are drawn alike."""

    label: str
    colour: str
    dashes: str
    ends: NDArray[np.intp]  # [route, origin and destination]
    chance: Array  # [origin, destination]


@typed
def network(scenario: Model) -> Figure:
    """The nodes and routes. A route's width is its greatest probability, before barriers."""
    nodes = scenario.nodes
    chance = _route_chances(scenario, "move", "disperse")
    settling = _route_chances(scenario, "settle")
    barred = _barred(scenario, chance)
    is_route = chance > 0
    kinds = (
        _Routes("Route", BLUE, "-", np.argwhere(is_route & ~barred), chance),
        _Routes("Route across a barrier", RED, "--", np.argwhere(is_route & barred), chance),
        _Routes("Recruits settle", "grey", ":", np.argwhere(settling), settling),
    )
    if len(nodes) <= _MOST_LABELS:
        places = _on_a_circle(len(nodes))
        draw_routes = _arrows
        draw_nodes = _named_nodes
    else:
        places = _by_steps_apart(is_route | (settling > 0))
        draw_routes = _strokes
        draw_nodes = _unnamed_nodes

    with panels() as (figure, (ax,)):
        for routes in kinds:
            origins, destinations = routes.ends.T
            widths = 0.5 + 3 * routes.chance[origins, destinations]
            draw_routes(ax, places, routes, widths)
            if len(routes.ends):
                names = np.array(nodes)
                chances = routes.chance[origins, destinations]
                keep(ax, routes.label, name=names[origins], to=names[destinations], value=chances)
                explain(ax, "A wider route has a higher probability.")
                ax.plot([], [], color=routes.colour, ls=routes.dashes, label=routes.label)
        if max(np.count_nonzero(chance), np.count_nonzero(settling)) >= _MOST_ROUTES:
            explain(ax, f"Only about the {_MOST_ROUTES:,} likeliest routes are drawn.")
        explain(ax, "The layout is not a map.")
        draw_nodes(ax, places, nodes)
        ax.set_axis_off()
        if chance.any() or settling.any():
            figure.legend(loc="outside lower center", ncols=2)
    return figure


def _route_chances(scenario: Model, *kinds: str) -> Array:
    """Return the greatest probability of the likeliest routes, as [origin, destination]."""
    resolved = resolve(scenario)
    fish = sampled_fish(scenario)
    nodes = scenario.nodes
    index = resolved.written.node_index
    chance = np.zeros((len(nodes), len(nodes)))
    for years, written in zip(resolved.spans, resolved.epochs, strict=True):
        tables = written.tables
        epoch = as_first_counted(written, years.first)
        for table in kinds:
            for position, entry in enumerate(getattr(tables, table)):
                if not entry.acts_in(min(max(years.first, entry.first_year), years.stop - 1)):
                    continue
                origins = _origins(entry, nodes)
                cell = Cell(origins[0], (entry.group or epoch.groups)[0], tables.season[0].name)
                in_cell = epoch.in_cell(entry, (table, position), cell)
                greatest = fish.chance(_chance_of(in_cell)).max()
                if isinstance(entry, Dispersal):
                    rows = np.isin(nodes, origins)
                    choices = epoch.choices(entry, entry.to)
                    chance[rows] = np.maximum(chance[rows], greatest * choices[rows])
                else:
                    route = (index[entry.origin], index[entry.to])
                    chance[route] = max(chance[route], greatest)
    np.fill_diagonal(chance, 0)
    likeliest = np.sort(chance, axis=None)[-_MOST_ROUTES:]
    chance[chance < likeliest[0]] = 0
    return chance


def _origins(entry: Move | Dispersal | Settling, nodes: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(entry, Dispersal):
        return entry.node or nodes
    return (entry.origin,)


def _chance_of(entry: Move | Dispersal | Settling) -> Curve:
    if isinstance(entry, Settling):
        return entry.share
    return entry.probability


def _barred(scenario: Model, chance: Array) -> NDArray[np.bool_]:
    """Return whether each route crosses a barrier, as [origin, destination]."""
    nodes = scenario.nodes
    barriers = resolve(scenario).in_effect("barrier")
    barred = np.zeros(chance.shape, np.bool_)
    for origin, to in np.argwhere(chance):
        barred[origin, to] = any(barrier.blocks(nodes[origin], nodes[to]) for barrier in barriers)
    return barred


def _on_a_circle(count: int) -> Array:
    """Return places [node, x and y], clockwise from the left."""
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    return np.c_[np.cos(angles), np.sin(angles)]


def _by_steps_apart(is_route: NDArray[np.bool_]) -> Array:
    """Return places [node, x and y], by classical scaling of the steps between the nodes."""
    steps = scipy.sparse.csgraph.shortest_path(is_route, directed=False, unweighted=True)
    unconnected = 1.5 * steps[np.isfinite(steps)].max() + 1
    squares = np.minimum(steps, unconnected) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    # The scaling takes the greatest eigenvalues of -centred / 2, which are the least of `centred`.
    values, vectors = np.linalg.eigh(centred)
    if abs(values[1]) > _ROUNDING * abs(values[0]):
        return vectors[:, :2]
    # A river with no branch has one dimension, and the second vector is noise. Let it wind, so
    # that its routes have room to show.
    along = vectors[:, 0] / np.ptp(vectors[:, 0])
    return np.c_[along, np.sin(2 * np.pi * _BENDS * along)]


def _arrows(ax: Axes, places: Array, routes: _Routes, widths: Array) -> None:
    for (origin, to), width in zip(routes.ends, widths, strict=True):
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.12",
            "shrinkA": 12,
            "shrinkB": 12,
            "color": routes.colour,
            "lw": width,
            "ls": routes.dashes,
        }
        ax.annotate("", places[to], places[origin], arrowprops=arrow)


def _strokes(ax: Axes, places: Array, routes: _Routes, widths: Array) -> None:
    strokes = LineCollection(
        list(places[routes.ends]),
        colors=routes.colour,
        linewidths=widths / 2,
        linestyles=routes.dashes,
        alpha=0.5,
    )
    ax.add_collection(strokes)


def _named_nodes(ax: Axes, places: Array, nodes: tuple[str, ...]) -> None:
    ax.scatter(places[:, 0], places[:, 1], s=120, color="black", zorder=3)
    for node, (x, y) in zip(nodes, places, strict=True):
        if abs(x) < 0.1:
            side = "center"
        elif x > 0:
            side = "left"
        else:
            side = "right"
        name = literal(node, NODE_LETTERS)
        ax.text(_LABEL_RADIUS * x, _LABEL_RADIUS * y, name, ha=side, va="center")
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.3, 1.3))


def _unnamed_nodes(ax: Axes, places: Array, nodes: tuple[str, ...]) -> None:
    ax.scatter(places[:, 0], places[:, 1], s=8, color="black", zorder=3)
    ax.set(title=f"{len(nodes)} nodes")
    explain(ax, "Nodes that lie close together can hide each other, and the routes between them.")
