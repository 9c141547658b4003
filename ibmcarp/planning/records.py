"""Collecting the plan's records, and noting the numbers in them that the weather moves."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ibmcarp.engine import layout
from ibmcarp.engine.layout import FORM, GROWS, NONE, Column
from ibmcarp.engine.program import CHANGEABLE, in_one_block
from ipmref.scenario import Array, AtAge, Effect, Growth, Span, curves, forms

Row = dict[str, Any]

_KINDS = {
    "rates": layout.RATES,
    "nodes": layout.NODE_RULES,
    "curves": layout.CURVE,
    "knots": layout.KNOT,
    "laws": layout.LAW,
    "bins": layout.BIN,
    "growths": layout.GROWTH,
    "timed": layout.TIMED,
    "routes": layout.ROUTE,
    "barriers": layout.BARRIER,
    "homings": layout.HOMING,
    "stockings": layout.STOCKING,
}


class Varied(float):
    """A number as written, with the effects on it. It equals only the same under the same effects."""

    effects: tuple[Effect, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Varied) and (float(self), self.effects) == (
            float(other),
            other.effects,
        )

    def __hash__(self) -> int:
        return hash((float(self), self.effects))


def noted(value: float, effect: Effect) -> Varied:
    varied = Varied(value)
    varied.effects = (*getattr(value, "effects", ()), effect)
    return varied


def array(rows: Sequence[Row], dtype: np.dtype[np.void]) -> Column:
    """Return rows as records. A field that a row leaves out is 0."""
    return np.array(
        [tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype=dtype
    )


def years(entry: Span) -> Row:
    return {
        "first_year": entry.first_year,
        "last_year": 2**62 if entry.last_year is None else entry.last_year,
    }


class Records:
    def __init__(self, nodes: int) -> None:
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self._nodes, self._places = nodes, dict[Any, int]()
        self._matrices: list[Array] = []
        self._sides: list[Column] = []

    def add(self, kind: str, rows: Iterable[Row]) -> tuple[int, int]:
        """Append rows, and return their span."""
        made = list(rows)  # Making them can add others.
        self.rows[kind] += made
        return len(self.rows[kind]) - len(made), len(self.rows[kind])

    def span(self, kind: str, rows: Iterable[Row], name: str = "") -> Row:
        ends = (f"{end}_{name}".rstrip("_") for end in ("first", "stop"))
        return dict(zip(ends, self.add(kind, rows), strict=True))

    def timed(self, name: str, entries: Iterable[tuple[Span, curves.Curve]]) -> Row:
        return self.span(
            "timed", (years(entry) | {"curve": self.curve(curve)} for entry, curve in entries), name
        )

    def curve(self, curve: curves.Curve | None) -> int:
        if curve is None:
            return NONE
        if curve not in self._places:
            self._places[curve] = self.add("curves", [self._curve(curve)])[0]
        return self._places[curve]

    def _curve(self, curve: curves.Curve) -> Row:
        if isinstance(curve, float):
            return {"form": FORM.constant, "a": curve, "scale": 1.0}
        row: Row = {"form": getattr(FORM, curve.form), "scale": curve.scale}
        if isinstance(curve, curves.Table):
            return row | self.span(
                "knots",
                (
                    {"length": z, "value": v}
                    for z, v in zip(curve.lengths, curve.values, strict=True)
                ),
            )
        if isinstance(curve, curves.ByAge):
            return row | self.span("knots", ({"value": value} for value in curve.values))
        unbounded = {"min": -np.inf, "max": np.inf}
        parameters = [
            unbounded[name] if value is None else value
            for name, value in vars(curve).items()
            if name not in row
        ]
        return row | dict(zip("abcd", parameters, strict=False))

    def by_genotype(
        self, variants: Sequence[curves.Curve], locus: int, *, mature_only: bool = False
    ) -> int:
        """`locus` is the first selected locus (0), the second (1), or both (2)."""
        knots = self.span("knots", ({"value": self.curve(variant)} for variant in variants))
        return self.add(
            "curves", [{"form": FORM.by_genotype, "a": locus, "b": mature_only} | knots]
        )[0]

    def law(self, distribution: Any, count: int = 0) -> int:
        if distribution is None:
            return NONE
        if isinstance(distribution, forms.Sample):
            if (distribution, count) not in self._places:
                bins = zip(*distribution.bins(count), strict=True)
                span = self.span("bins", ({"low": a, "high": b, "count": n} for a, b, n in bins))
                self._places[distribution, count] = self.add("laws", [span])[0]
            return self._places[distribution, count]
        if isinstance(distribution, forms.Normal):
            law = {"centre": distribution.mean, "sd": distribution.sd}
        else:
            law = {"logarithmic": True, "centre": distribution.median, "sd": distribution.sdlog}
        return self.add("laws", [law])[0]

    def growths(self, *variants: Growth) -> int:
        if variants not in self._places:
            self._places[variants] = self.add("growths", map(self._growth, variants))[0]
        return self._places[variants]

    def _growth(self, growth: Growth) -> Row:
        if isinstance(growth, str):
            return {"form": GROWS.none}
        row = vars(growth) | {"form": getattr(GROWS, growth.form)}
        knots = (
            self.span("knots", ({"value": value} for value in growth.values))
            if isinstance(growth, AtAge)
            else {}
        )
        return row | knots | {"rate": row.get("k", row.get("rate", 0))}

    def matrix(self, values: Array, *, summed: bool = False) -> int:
        """`values` must outlive the planning, since it is known by its identity."""
        if (label := ("matrix", id(values), summed)) not in self._places:
            self._places[label] = len(self._matrices)
            self._matrices.append(values.cumsum(axis=1) if summed else values)
        return self._places[label]

    def side(self, side: tuple[str, ...], nodes: tuple[str, ...]) -> int:
        if (label := ("side", side)) not in self._places:
            self._places[label] = len(self._sides)
            self._sides.append(np.isin(nodes, side))
        return self._places[label]

    def arrays(self, seasons: int) -> dict[str, Column]:
        arrays = {kind: array(self.rows[kind], dtype) for kind, dtype in _KINDS.items()}
        arrays |= {kind: arrays[kind].reshape(seasons, -1) for kind in ("rates", "nodes")}
        return (
            arrays
            | in_one_block({kind: arrays[kind] for kind in CHANGEABLE})
            | {
                "patches": array(list(self._patches()), layout.PATCH),
                "matrices": np.array(self._matrices, np.float64).reshape(
                    -1, self._nodes, self._nodes
                ),
                "sides": np.array(self._sides, np.bool_).reshape(-1, self._nodes),
            }
        )

    def _patches(self) -> Iterable[Row]:
        start = 0
        for kind in CHANGEABLE:
            fields: Any = _KINDS[kind].fields
            for row in self.rows[kind]:
                for name, value in row.items():
                    for order, effect in enumerate(
                        value.effects if isinstance(value, Varied) and name in fields else ()
                    ):
                        place = {
                            "slot": (start + fields[name][1]) // 8,
                            "base": float(value),
                            "first": order == 0,
                        }
                        yield (
                            effect._asdict() | place | {"kind": getattr(layout.EFFECT, effect.kind)}
                        )
                start += _KINDS[kind].itemsize
