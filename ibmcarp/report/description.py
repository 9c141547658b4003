"""Figures of a scenario."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

import ipmref
from ibmcarp.report.style import BLUE, RED, literal, panels
from ipmref import Model
from ipmref import rates as vital
from ipmref.model.base import Array
from ipmref.model.curves import evaluate
from ipmref.model.groups import MOTHERS
from ipmref.model.schedule import Schedule
from ipmref.model.tables import Life

_MOST_CURVES = 5
_MOST_LABELS = 15


def _distinct(
    scenario: Model,
    process: str | None,
    groups: tuple[str, ...],
    curve: Callable[[Life, str], Array],
) -> Iterator[tuple[str, Array]]:
    """Yield each different curve of a rate, labelled with what its cells have in common."""
    schedule, cells = Schedule(scenario), defaultdict(list)
    seasons = [
        season.name for season in scenario.season if not process or process in season.processes
    ]
    every = list(product(scenario.nodes, groups, seasons))
    for cell in every:
        cells[curve(schedule.life(*cell), cell[1]).tobytes()].append(cell)
    for values, own in list(cells.items())[:_MOST_CURVES]:
        names = [list(dict.fromkeys(axis)) for axis in zip(*own, strict=True)]
        telling = [
            n
            for n, axis in zip(names, zip(*every, strict=True), strict=True)
            if len(n) < len(set(axis))
        ]
        label = "; ".join(", ".join(n[:2]) + ", \u2026" * (len(n) > 2) for n in telling)
        yield literal(label or "others", 30), np.frombuffer(values)


def rates(scenario: Model) -> Figure:
    """The vital rates against length. Up to five different curves of each are shown."""
    z, groups = (
        np.linspace(scenario.length.min, scenario.length.max, 301)[1:],
        Schedule(scenario).groups,
    )
    mothers, unit = tuple(g for g in groups if g in MOTHERS), literal(scenario.length.unit)
    curves = {
        "Survival (probability)": _distinct(
            scenario, "survive", groups, lambda life, g: vital.survival(life, g, z)
        ),
        f"Mean growth ({unit})": _distinct(
            scenario,
            "grow",
            groups,
            lambda life, g: vital.grown(life.growth, z) - z if life.growth else 0 * z,
        ),
        "Spawning (probability)": _distinct(
            scenario, "spawn", mothers, lambda life, g: vital.spawning(life, g, z)
        ),
        "Brood (uncrowded recruits)": _distinct(
            scenario, "spawn", mothers, lambda life, g: vital.brood(life, g, z)
        ),
        "Weight (the curve's unit)": _distinct(
            scenario, None, groups, lambda life, g: vital.weight(life, g, z)
        ),
        "Harvest (probability)": (
            (f"harvest[{i}]", evaluate(h.rate, z))
            for i, h in enumerate(scenario.harvest[:_MOST_CURVES])
        ),
    }
    shown = {
        name: lines
        for name, found in curves.items()
        if (lines := [c for c in found if np.isfinite(c[1]).any()])
    }
    with panels(max(len(shown), 1)) as (figure, axes):
        for ax, (name, lines) in zip(axes, shown.items(), strict=False):
            for label, values in lines:
                ax.plot(z, values, label=label)
            ax.set(
                xlabel=f"Length ({unit})",
                ylabel=name,
                ylim=(-0.03, 1.03) if "probability" in name else None,
            )
            if len(lines) > 1:
                ax.legend()
    return figure


def kernel(
    scenario: Model, *, node: str | None = None, group: str | None = None, season: str | None = None
) -> Figure:
    """The IPM's two kernels. By default, those of the first group where it is most fecund."""
    schedule, length = Schedule(scenario), scenario.length
    group, z = group or schedule.groups[0], np.linspace(length.min, length.max, 20)[1:]

    def fecundity(cell: tuple[str, str]) -> float:
        life = schedule.life(cell[0], group, cell[1])
        return float(vital.spawning(life, group, z) @ vital.brood(life, group, z))

    cells = list(
        product(scenario.nodes, [s.name for s in scenario.season if "spawn" in s.processes])
    )
    best = max(cells, key=fecundity, default=(scenario.nodes[0], scenario.season[0].name))
    node, season = node or best[0], season or best[1]
    k, unit = ipmref.kernels(scenario, node=node, group=group, season=season), literal(length.unit)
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


def network(scenario: Model) -> Figure:
    """The nodes and routes. A route's width is its greatest probability, before barriers."""
    index, z = (
        Schedule(scenario).node_index,
        np.linspace(scenario.length.min, scenario.length.max, 20)[1:],
    )
    chance, barred = np.zeros((2, len(index), len(index)))
    for move in scenario.move:
        ends = index[move.origin], index[move.to]
        chance[ends] = max(chance[ends], evaluate(move.probability, z).max())
        barred[ends] += any(barrier.blocks(move) for barrier in scenario.barrier)
    places, few = _places(chance), len(index) <= _MOST_LABELS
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


def fitted(data: pd.DataFrame, curve: pd.DataFrame) -> Figure:
    """Data and their fitted curve. Outcomes of yes and no are shown as shares in classes."""
    (x, y), label = data.to_numpy().T, "Data"
    if np.isin(y, (0, 1)).all() and len(y) > 40:
        classes = np.array_split(np.argsort(x), min(len(x) // 20, 30))
        x, y = (np.array([values[c].mean() for c in classes]) for values in (x, y))
        label = f"Data, in classes of {len(classes[-1])}"
    with panels() as (figure, (ax,)):
        ax.plot(x, y, ".", color=BLUE, ls="", alpha=min(1, max(0.05, 300 / len(x))), label=label)
        ax.plot(curve.iloc[:, 0], curve.iloc[:, 1], color="black", ls="-", label="Fitted")
        ax.set(xlabel=literal(data.columns[0]), ylabel=literal(data.columns[1]))
        ax.legend()
    return figure
