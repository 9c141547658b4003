"""`new`: a scenario from the values that FishBase or a stock assessment gives.

Let n(z) be the years that one recruit lives at each length, and phi its expected eggs, as a female
half the time. With steepness h, and N fish in all at equilibrium:

    kappa = 4 h / (1 - h)          a recruit's own recruits, when fish are few
    egg_survival = kappa / phi
    R = N / sum n(z)               the recruits of a year
    b = (kappa - 1) / (kappa R)    so that crowding, 1 / (1 + b kappa R), cancels kappa

A fish closes the share g = 1 - exp(-k) of its gap to linf in a year. The scatter about that keeps the
lengths of every age at the same CV:

    sd(z)^2 = cv^2 g linf (g linf + 2 (1 - g) z)

That is linear in z, so its mean at age a is cv^2 (L(a + 1)^2 - (1 - g)^2 L(a)^2), which is just what
the variance must gain.
"""

import math
import os
import re
import tomllib
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

import ipmref
from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, warn_of
from ibmcarp.formats.writing import write_text
from ibmcarp.scenario import Scenario
from ibmcarp.store.files import as_path
from ibmcarp.words import exact, number, to_digits
from ipmref.scenario import value_text

_FEMALE_FRACTION = 0.5
_SDS_OF_ROOM = 6  # above the asymptote, in the length range
_USUAL_POINTS = 300
_MOST_POINTS = 2000
_NOMINAL_EGGS = 1e6  # of a fish at the asymptote, where fecundity is not given
_DIGITS = 7  # of a value that is solved for
# Units, as patterns of their names.
_CM_IN = {
    "mm|millimet(re|er)s?": 0.1,
    "cm|centimet(re|er)s?": 1.0,
    "m|met(re|er)s?": 100.0,
    "in|inch(es)?": 2.54,
}
_GRAMS_IN = {
    "g|grams?": 1.0,
    "kg|kilos?|kilograms?": 1000.0,
    "t|tonnes?": 1e6,
    "lbs?|pounds?": 453.6,
    "oz|ounces?": 28.35,
}
_CONDITION = (0.05, 5)  # Fulton's K, from eels to well past the deepest fish
_EARLY_MATURITY = 0.2  # as a share of the asymptote
_LATE_MATURITY = 1.2  # l95, likewise
_MOST_M_OVER_K = 3.5
_FEW_SPAWNERS = 0.01  # as a share of the females


class _Power(NamedTuple):
    """a * z^b."""

    a: float
    b: float


class _Given(NamedTuple):
    name: str
    unit: str
    linf: float
    k: float
    t0: float
    cv: float
    m: float
    l50: float
    l95: float
    steepness: float
    abundance: float
    weight: _Power | None
    weight_unit: str | None
    fecundity: _Power | None
    eggs_per_weight: float | None

    @property
    def recruit_length(self) -> float:
        """The von Bertalanffy length at age 1."""
        return -self.linf * math.expm1(-self.k * (1 - self.t0))

    @property
    def gain(self) -> float:
        return -math.expm1(-self.k)

    def a_year_after(self, length: float) -> float:
        return length + self.gain * (self.linf - length)

    def growth_sd(self, length: float) -> float:
        first_step = self.gain * self.linf
        return self.cv * math.sqrt(first_step * (first_step + 2 * (1 - self.gain) * length))

    @property
    def longest(self) -> float:
        end = self.linf * (1 + _SDS_OF_ROOM * self.cv)
        step = 10 ** (math.floor(math.log10(end)) - 1)
        return math.ceil(end / step) * step

    @property
    def points_needed(self) -> int:
        """The cells are no wider than any law's spread, or than the rise of maturity allows."""
        maturity_scale = (self.l95 - self.l50) / math.log(19)
        recruit_sd = self.cv * self.recruit_length
        width = min(self.growth_sd(self.recruit_length), recruit_sd, 2 * maturity_scale)
        return max(_USUAL_POINTS, 50 * math.ceil(self.longest / width / 50))


class _Solved(NamedTuple):
    egg_survival: float
    b: float
    recruits: float  # a year, at equilibrium
    spawners: float  # females


@typed
def new(
    *,
    linf: float,
    k: float,
    m: float,
    l50: float,
    l95: float,
    steepness: float,
    abundance: float,
    unit: str,
    t0: float = 0,
    cv: float = defaults.LENGTH_CV,
    weight_a: float | None = None,
    weight_b: float | None = None,
    weight_unit: str | None = None,
    fecundity_a: float | None = None,
    fecundity_b: float | None = None,
    eggs_per_weight: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Scenario:
    """Return a scenario whose uncontrolled IPM holds at `abundance`, and that starts there.

    Args:
        linf, k, t0: Von Bertalanffy growth. Lengths are in `unit`, and times in years.
        m: Instantaneous natural mortality, from age 1.
        l50, l95: The lengths at which 50% and 95% are mature.
        steepness: Beverton and Holt's: the share of its recruits that a fifth of the stock gives.
        abundance: The fish of age 1 and over, of both sexes.
        cv: The spread of the lengths at each age, as a share of their mean.
        weight_a, weight_b, weight_unit: Weight is a * length^b.
        fecundity_a, fecundity_b: Eggs are a * length^b. Or give `eggs_per_weight`.
        out: A file to write it to, with comments.
    """
    path = None if out is None else as_path(out)
    given = _Given(
        name=path.stem if path and path.stem else "scenario",
        unit=_name("unit", unit, "cm"),
        linf=options.real("linf", linf, 0.01, 1e6),
        k=options.real("k", k, 0.005, 5),
        t0=options.real("t0", t0, -20, 0.95),
        cv=options.real("cv", cv, 0.01, 0.3),
        m=options.real("m", m, 0.005, 5),
        l50=options.real("l50", l50, 1e-3, 1e6),
        l95=options.real("l95", l95, 1e-3, 1e6),
        steepness=_steepness(steepness),
        abundance=options.real("abundance", abundance, 2, 1e12),
        weight=_power("weight", weight_a, weight_b),
        weight_unit=None if weight_unit is None else _name("weight_unit", weight_unit, "g"),
        fecundity=_power("fecundity", fecundity_a, fecundity_b),
        eggs_per_weight=_eggs_per_weight(eggs_per_weight),
    )
    _require_consistent(given)
    solved = _solved(given)
    text = _text(given, solved)
    scenario = Scenario(**tomllib.loads(text))
    if path is not None:
        write_text(path, text, force=force)
    warn_of([*_doubts(given, solved), *scenario.notes])
    return scenario


def _name(option: str, text: object, example: str) -> str:
    if not (isinstance(text, str) and text.strip() and text.isprintable()):
        raise InputError(f"{option} is {text!r}. Give its name, such as {example}.")
    return text.strip()


def _steepness(value: float) -> float:
    try:
        return options.real("steepness", value, 0.201, 0.999)
    except InputError as error:
        raise InputError(
            f"{error} At 0.2 a stock only replaces itself, and at 1 a single female would give all "
            "the recruits."
        ) from None


def _power(name: str, a: float | None, b: float | None) -> _Power | None:
    if a is None and b is None:
        return None
    if a is None or b is None:
        raise InputError(f"The {name} is a * length^b. Give both --{name}-a and --{name}-b.")
    if isinstance(a, int | float) and a < 0:
        raise InputError(f"{name}_a is {a}, which looks like a logarithm. Give a itself.")
    return _Power(options.real(f"{name}_a", a, 1e-15, 1e12), options.real(f"{name}_b", b, 0, 8))


def _eggs_per_weight(value: float | None) -> float | None:
    if value is None:
        return None
    return options.real("eggs_per_weight", value, 1e-6, 1e12)


def _require_consistent(given: _Given) -> None:
    if given.l95 <= given.l50:
        raise InputError(f"l95 is {given.l95:g}. Put it above l50, which is {given.l50:g}.")
    if given.l50 >= given.linf:
        raise InputError(
            f"l50 is {given.l50:g}, so a fish that grows toward linf = {given.linf:g} would hardly "
            f"ever mature. Check that both are in {given.unit}."
        )
    if bool(given.weight) != bool(given.weight_unit):
        raise InputError(
            "Give --weight-a, --weight-b and --weight-unit together. FishBase's a and b are for cm and g."
        )
    if given.eggs_per_weight and given.fecundity:
        raise InputError("Give fecundity once: by --fecundity-a and -b, or by --eggs-per-weight.")
    if given.eggs_per_weight and not given.weight:
        raise InputError("--eggs-per-weight needs --weight-a, --weight-b and --weight-unit.")


def _solved(given: _Given) -> _Solved:
    keys = tomllib.loads(_text(given, _Solved(egg_survival=1, b=0, recruits=0, spawners=0)))
    del keys["initial"]
    draft = Scenario(**keys)
    rates = ipmref.kernels(draft)
    survival_and_growth = rates.growth * rates.survival
    identity = np.eye(len(rates.lengths))
    lifetime = np.linalg.solve(identity - survival_and_growth, rates.recruit_length)
    eggs_per_recruit = _FEMALE_FRACTION * float(lifetime @ rates.fecundity)

    kappa = 4 * given.steepness / (1 - given.steepness)
    if eggs_per_recruit < kappa and not (given.fecundity or given.eggs_per_weight):
        raise InputError("Next to no recruit would live to mature. Check m, k and l50.")
    if eggs_per_recruit < kappa:
        raise InputError(
            f"A recruit would leave only {number(eggs_per_recruit)} eggs, and this steepness needs it to "
            f"leave {number(kappa)} recruits. Check m, and the units of l50 and of any fecundity."
        )
    egg_survival = _rounded(kappa / eggs_per_recruit)
    kappa = egg_survival * eggs_per_recruit
    recruits = given.abundance / float(lifetime.sum())

    log_odds = math.log(19) * (rates.lengths - given.l50) / (given.l95 - given.l50)
    maturity = (1 + np.tanh(log_odds / 2)) / 2
    spawners = _FEMALE_FRACTION * recruits * float(lifetime @ maturity)
    return _Solved(egg_survival, _rounded((kappa - 1) / (kappa * recruits)), recruits, spawners)


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return to_digits(value, digits)


def _text(given: _Given, solved: _Solved) -> str:
    templates = Environment(
        loader=PackageLoader("ibmcarp.fitting", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(toml=value_text, exact=exact, number=number, digits=_rounded)
    exponent = given.weight.b if given.weight else 3
    return templates.get_template("new.toml.jinja").render(
        given=given,
        solved=solved,
        points=min(given.points_needed, _MOST_POINTS),
        usual_points=_USUAL_POINTS,
        nominal=_Power(_rounded(_NOMINAL_EGGS / given.linf**exponent, 2), exponent),
        yearly_survival=math.exp(-given.m),
    )


def _doubts(given: _Given, solved: _Solved) -> list[str]:
    notes = []
    if given.m > _MOST_M_OVER_K * given.k:
        notes.append(
            f"m is {number(given.m / given.k)} times k, where about 1.5 is usual. Check both. m is not a survival: "
            f"with this one, {math.exp(-given.m):.0%} live through a year."
        )
    if solved.spawners < _FEW_SPAWNERS * _FEMALE_FRACTION * given.abundance:
        notes.append(
            f"Of the {exact(given.abundance)} fish, only {number(solved.spawners)} are spawning females. "
            "Check m, k and l50."
        )
    if given.l95 > _LATE_MATURITY * given.linf:
        notes.append(
            f"l95 is {number(given.l95 / given.linf)} times linf, so maturity rises very slowly with length. "
            f"Check that both are in {given.unit}."
        )
    if given.l50 < _EARLY_MATURITY * given.linf:
        notes.append(
            f"l50 is only {given.l50 / given.linf:.0%} of linf. Check that both are in {given.unit}."
        )
    if given.points_needed > _MOST_POINTS:
        notes.append(
            f"The IPM's mesh is too coarse for so narrow a spread of lengths, or so sharp a rise from l50 to l95. The "
            f"individuals may then not hold at {exact(given.abundance)}. `ibmcarp check` will tell."
        )
    cm = _size_of(given.unit, _CM_IN)
    grams = _size_of(given.weight_unit or "", _GRAMS_IN)
    if given.weight and cm and grams:
        weight = given.weight.a * given.linf**given.weight.b
        condition = 100 * weight * grams / (given.linf * cm) ** 3
        least, most = _CONDITION
        if not least < condition < most:
            notes.append(
                f"A fish of {exact(given.linf)} {given.unit} would weigh {number(weight)} {given.weight_unit}. "
                "Check the units of the weight's a and b. FishBase's are for cm and g."
            )
    return notes


def _size_of(unit: str, sizes: dict[str, float]) -> float | None:
    """A length such as "cm TL" is known by its first word."""
    for names, size in sizes.items():
        if re.match(rf"({names})\b", unit, re.IGNORECASE):
            return size
    return None
