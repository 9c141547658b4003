"""A scenario as the engine runs it: a plan for each span of years in which it stays the same."""

from typing import Any, NamedTuple

import numpy as np

from ibmcarp.engine.layout import Column, Plan

# The arrays whose numbers the weather can replace. They share one block of memory.
CHANGEABLE = ("rates", "nodes", "curves", "knots", "laws", "growths", "stockings")


class Program(NamedTuple):
    plans: tuple[Plan, ...]
    features: frozenset[str]  # all that any step of it needs
    gene_words: int  # the width of a fish's genes

    def own_plans(self) -> list[Plan]:
        """Return plans that one chunk can change."""
        return [
            plan._replace(
                limits=plan.limits.copy(),
                steps=plan.steps.copy(),
                **(
                    in_one_block({name: getattr(plan, name) for name in CHANGEABLE})
                    if len(plan.patches)
                    else {}
                ),
            )
            for plan in self.plans
        ]


def in_one_block(arrays: dict[str, Column]) -> dict[str, Any]:
    """Return copies of record arrays that lie end to end in `values`."""
    values = np.zeros(sum(array.nbytes for array in arrays.values()) // 8)
    copies: dict[str, Any] = {"values": values}
    start = 0
    for name, array in arrays.items():
        stop = start + array.nbytes // 8
        copies[name] = values[start:stop].view(array.dtype).reshape(array.shape)
        copies[name][...], start = array, stop
    return copies
