"""A law of length as the engine holds it, and its plan. `lengths` draws from it."""

import math
from collections.abc import Sequence

from ibmcarp.engine.core.curves import Curve
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.records import Code, Record
from ibmcarp.engine.core.shapes import Shape
from ibmcarp.engine.core.steps import LengthRange, Setting
from ipmref import scenario
from ipmref.resolved import law_conditions


class Family(Code):
    normal = 0
    lognormal = 1  # by its median and sdlog
    lognormal_by_moments = 2
    gamma = 3
    uniform = 4


class Eviction(Code):
    truncate = 0
    lose = 1
    clamp = 2


class Component(Record):
    family: Family
    of_increment: bool
    is_bounded: bool
    share: Curve
    centre: Curve  # the mean, or the median
    spread: Curve  # the sd, or the sdlog
    low: Curve
    high: Curve


class Law(Record):
    components: Sequence[Component]
    conditions: Sequence[Curve]  # Each is evaluated for its demand alone.
    within: LengthRange
    eviction: Eviction
    depends_on_fish: bool
    # It is one normal or lognormal law, with a plain spread and a centre that is plain or a line.
    is_simple: bool = False


def planned_law(
    setting: Setting, node: str, written: scenario.Law, eviction: str, whom: Whom = Whom.everyone
) -> Law:
    """`whom` is the fish of a tile that draw from it."""

    def make() -> Law:
        conditions = law_conditions(setting.epoch, node, written)
        components = []
        for share, part in written.parts:
            components.append(planned_component(setting, part, setting.curve(share, whom), whom))
        return Law(
            components=components,
            conditions=[setting.curve(condition, whom) for condition in conditions],
            within=setting.length_range,
            eviction=Eviction[eviction],
            depends_on_fish=not scenario.names_in_law(written).isdisjoint(scenario.OF_A_FISH),
            is_simple=len(components) == 1 and _is_simple(components[0]),
        )

    return setting.once(("law", written, eviction, whom), make)


def _is_simple(component: Component) -> bool:
    centre = component.centre
    if component.is_bounded or component.of_increment or not component.spread.is_plain_number:
        return False
    if centre.is_plain_number and centre.scale == 1:
        return component.family in (Family.normal, Family.lognormal)
    is_named_line = centre.shape == Shape.line and centre.demand.of == Whom.nobody
    return component.family == Family.normal and is_named_line and not centre.formula.prelude


def planned_component(
    setting: Setting, law: scenario.SingleLaw, share: Curve, whom: Whom
) -> Component:
    centre: scenario.Curve | None = None
    spread: scenario.Curve | None = None
    if isinstance(law, scenario.Uniform):
        family = Family.uniform
    elif isinstance(law, scenario.Lognormal) and law.median is not None:
        family = Family.lognormal
        centre = law.median
        spread = law.sdlog
    else:
        family = Family.lognormal_by_moments if law.form == "lognormal" else Family[law.form]
        centre = law.mean
        spread = law.sd
    return Component(
        family=family,
        of_increment=law.of == "increment",
        is_bounded=law.min is not None or law.max is not None,
        share=share,
        centre=setting.curve(centre, whom),
        spread=setting.curve(spread, whom),
        low=setting.curve(-math.inf if law.min is None else law.min, whom),
        high=setting.curve(math.inf if law.max is None else law.max, whom),
    )
