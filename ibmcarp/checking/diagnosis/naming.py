"""The row `diagnosis`. It is a finding, which neither passes nor fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.diagnosis.search import EXACT, Explanation, Search, gaps_if_any, widest_gap
from ibmcarp.checking.diagnosis.slips import RECRUITS, WHOLE_KERNEL, Slip
from ibmcarp.checking.diagnosis.targets import Counts, Kernel, Target
from ibmcarp.checking.findings import Row
from ibmcarp.words import listed, percent
from ipmref.internal import System, processes

_AS_GOOD = 3  # Explanations whose widest gaps are within this factor cannot be told apart.
_MOST_TRIED_IN_FULL = 30
_MOST_NAMED = 3
_NEARER_FOR_PAIRS = 20  # times nearer than the tolerance
_NEARLY = 0.2  # A miss is worth naming if it leaves no more than this share of the widest gap.
_COINCIDENCE = 0.01  # the greatest chance of one, at which a slip is named
_LEAK = 0.1  # of a column of the growth kernel
_LIKE_A_WIDTH = 0.2  # the logarithm of a factor, beyond which it is seldom a mistyped rate


class Diagnosis(NamedTuple):
    row: Row
    match: Explanation | None = None  # the best, if any was named

    @property
    def is_exact(self) -> bool:
        return self.match is not None and self.match.widest <= EXACT

    @property
    def doubt(self) -> tuple[float, tuple[int, bool]]:
        """Of two diagnoses of the same numbers, that with less is the better."""
        if self.match is None:
            return np.inf, (0, False)
        return _closest_first(self.match)

    @property
    def words(self) -> str:
        return _in_words(self.match.slips) if self.match and self.match.slips else "no slip"


def diagnosis(target: Target) -> Diagnosis:
    tolerance = target.study.tolerance
    with target.study.display.bar("diagnosis") as update:
        search = Search(target, update)
        search.run()
        matches = _matches(target, search)
        matches_at_first = any(_is_match(one, tolerance) for one in search.tried)
        if matches_at_first and not matches and target.look_at_all():  # Another slip comes later.
            search = Search(target, update)
            search.run()
            matches = _matches(target, search)
    if not matches:
        return Diagnosis(Row("diagnosis", None, None, None, _none_does(target, search)))
    if matches[0].slips and _could_be_chance(target, search, matches[0]):
        return Diagnosis(Row("diagnosis", None, None, None, _too_few(target, matches[0])))
    row = Row("diagnosis", None, matches[0].widest, tolerance, _found(target, matches))
    return Diagnosis(row, matches[0])


def _matches(target: Target, search: Search) -> list[Explanation]:
    """Return the simplest explanations that match all the numbers as well as any does."""
    tolerance = target.study.tolerance
    near = sorted((one for one in search.tried if _is_match(one, tolerance)), key=_closest_first)
    matches = []
    for one in near[:_MOST_TRIED_IN_FULL]:
        in_full = one._replace(widest=widest_gap(gaps_if_any(target, one.slips, in_full=True)))
        if _is_match(in_full, tolerance):
            matches.append(in_full)
    if not matches:
        return []
    closest = min(one.widest for one in matches)
    good_enough = min(max(_AS_GOOD * closest, EXACT), tolerance)
    pruned = [_pruned(target, one, good_enough) for one in matches if one.widest <= good_enough]
    simplest = min(map(_complexity, pruned))
    distinct = {
        frozenset(slip.words for slip in one.slips): one
        for one in pruned
        if _complexity(one) == simplest
    }
    return list(distinct.values())


def _could_be_chance(target: Target, search: Search, match: Explanation) -> bool:
    """Say whether one of so many tries could well have come as near, whatever the cause.

    A number that was g off, and is matched to within b, is taken to have the chance b / g of that. A
    fitted factor matches one number for nothing.
    """
    before = gaps_if_any(target, [], in_full=True)
    if before is None:
        return False
    within = np.maximum(target.blur, max(match.widest, EXACT))
    log_odds = np.log((np.abs(before) / within).clip(1))
    if match.factor:
        log_odds[log_odds.argmax()] = 0
    as_simple = sum(len(one.slips) <= len(match.slips) for one in search.tried)
    return bool(log_odds.sum() < np.log(as_simple / _COINCIDENCE))


def _too_few(target: Target, match: Explanation) -> str:
    return (
        f"The {target.numbers} of {target.name} are too few, or too near to ours for their digits, to "
        f"name a slip. One that fits is {_in_words(match.slips)}, but that could be chance. Give more "
        "years, or more digits."
    )


def _is_match(one: Explanation, tolerance: float) -> bool:
    """With enough slips anything can be nearly matched, so the more there are, the nearer they must be."""
    if len(one.slips) <= 1:
        return one.widest <= tolerance
    if len(one.slips) == 2:
        return one.widest <= max(tolerance / _NEARER_FOR_PAIRS, EXACT)
    return one.widest <= EXACT


def _closest_first(one: Explanation) -> tuple[float, tuple[int, bool]]:
    return max(one.widest, EXACT), _complexity(one)


def _complexity(one: Explanation) -> tuple[int, bool]:
    return len(one.slips), one.factor is not None


def _pruned(target: Target, one: Explanation, good_enough: float) -> Explanation:
    """Take out each slip that the match can do without."""
    for slip in one.known:
        fewer = tuple(other for other in one.slips if other is not slip)
        widest = widest_gap(gaps_if_any(target, fewer, in_full=True))
        if widest <= good_enough:
            one = one._replace(slips=fewer, widest=widest)
    return one


def _found(target: Target, matches: list[Explanation]) -> str:
    best, *others = matches
    every = f"all the {target.numbers} of {target.name}"
    if isinstance(target, Counts) and target.stops_short:
        every = f"the {target.numbers} of {target.name} before the IPM is chaotic or too large"
    if best.widest <= EXACT:
        verb = f"reproduces {every}, to the digits given or 1 in a million"
    else:
        verb = f"comes within {percent(best.widest)} of {every}"

    if not best.slips and isinstance(target, Kernel) and best.widest <= EXACT and target.is_rounded:
        return f"No slip is needed: our IPM {verb}, so rounding is the cause. Write all its digits."
    if not best.slips:
        points = target.study.scenario.mesh.points
        text = f"No slip is needed: ipmref on the scenario's {points} points {verb}, so the mesh is the cause."
        return text + _lost_fish(target.system([]), [])
    text = f"With {_in_words(best.slips)}, our IPM {verb}."
    text += _lost_fish(target.system(best.slips), best.slips)
    if best.factor in (RECRUITS, WHOLE_KERNEL) and abs(np.log(best.fitted)) > _LIKE_A_WIDTH:
        text += f" Check whether {best.fitted:.4g} or {1 / best.fitted:.4g} is your own mesh width."
    if others:
        rivals = [_in_words(one.slips) for one in others[: _MOST_NAMED - 1]]
        text += f" It does as well with {'; or with '.join(rivals)}"
        if len(matches) > _MOST_NAMED:
            text += f"; or in {len(matches) - _MOST_NAMED} other ways"
        text += ". These numbers cannot tell them apart."
    if best.widest > EXACT:
        text += " The match is not exact, so it can be a coincidence, or the mesh may differ too."
    return text


def _in_words(slips: Sequence[Slip]) -> str:
    if len(slips) == 1:
        return slips[0].words
    numbered = [f"({number}) {slip.words}" for number, slip in enumerate(slips, 1)]
    return listed(numbered)


def _lost_fish(system: System, slips: Sequence[Slip]) -> str:
    """Say where the growth kernel's columns fall far short of those that are integrated."""
    if system.model.mesh.rule == "cell" or any(slip.in_ipm for slip in slips):
        return ""
    integrated = System(system.model.with_values({"mesh.rule": "cell"}))
    lengths = system.grid.mesh.lengths
    ones = np.ones(system.shape)
    for season, sound in zip(system.seasons(0), integrated.seasons(0), strict=True):
        growth = season.find(processes.growth.Growth)
        if growth is None:
            continue
        sums = growth.backward(ones).reshape(-1, len(lengths))
        sound_sums = sound[processes.growth.Growth].backward(ones).reshape(sums.shape)
        is_leaking = sums < sound_sums - _LEAK
        if is_leaking.any():
            leaking = lengths[is_leaking.any(axis=0)]
            fish = "large fish" if leaking.min() > np.median(lengths) else "fish"
            return (
                f" The growth kernel's columns then sum to as little as {sums[is_leaking].min():.3f}, "
                f"between {leaking.min():.4g} and {leaking.max():.4g} {system.model.length.unit}, "
                f"so those {fish} are lost, as in eviction. They gain less than the midpoint rule "
                "can see: integrate the kernel over each cell."
            )
    return ""


def _none_does(target: Target, search: Search) -> str:
    text = (
        f"None of the known slips reproduces {target.name}: {len(search.tried) - 1:,} were tried, "
        "singly and together."
    )
    if search.is_cut_short:
        text += " More --effort tries more."
    if not search.can_fit:
        return f"{text} The {target.numbers} that differ are too few to fit a factor to."
    plain = widest_gap(gaps_if_any(target, [], in_full=True))
    nearest = min((one for one in search.tried if len(one.slips) <= 2), key=lambda one: one.widest)
    widest = widest_gap(gaps_if_any(target, nearest.slips, in_full=True))
    if widest <= _NEARLY * plain and widest < _NEARLY:
        text += (
            f" The nearest is {_in_words(nearest.slips)}, which still leaves a gap of "
            f"{percent(widest)}, and so may have nothing to do with it."
        )
    return f"{text} Compare the scenario's rates and initial fish with your own."
