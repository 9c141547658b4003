"""The features of a scenario that the IPM cannot follow, and refuses by name."""

from collections.abc import Iterator

from ipmref.resolved import Epoch, Resolved
from ipmref.scenario.capacity import Packing
from ipmref.scenario.syntax import years_since
from ipmref.scenario.tables import RANDOM_PAIRS, genes_felt


class NoExpectation(ValueError):
    """The scenario has a feature that the IPM cannot follow. The message names it."""


def features_without_expectation(resolved: Resolved) -> list[str]:
    """Name, once each, what depends on more than a fish's state and the expected numbers."""
    features = list(genes_felt(resolved.tables))
    for epoch in resolved.epochs:
        features.extend(_features_of(epoch))
    return list(dict.fromkeys(features))


def _features_of(epoch: Epoch) -> Iterator[str]:
    if any(isinstance(life.capacity, Packing) for life in epoch.lives()):
        yield "packing"
    if any(years_since(survey.name) in epoch.reads.surveys for survey in epoch.tables.survey):
        yield "years_since"  # An expected count is never 0.
    if epoch.tables.homing:
        yield "homing"
    if any(dispersal.lifelong for dispersal in epoch.tables.disperse):
        yield "lifelong migrants"
    if any(dispersal.status for dispersal in epoch.tables.disperse):
        yield "dispersal by status"
    matings = {life.mating for life in epoch.lives("spawn")}
    if "monogamy" in matings:
        yield "monogamy"
    if "polyandry" in matings:
        yield "polyandry"
    if not matings.isdisjoint(RANDOM_PAIRS):
        yield "random pairs"


def require_expectation(resolved: Resolved) -> None:
    features = features_without_expectation(resolved)
    if features:
        raise NoExpectation(
            f"The IPM has no expectation for {', '.join(features)}. "
            "Only the individuals can run this scenario."
        )
