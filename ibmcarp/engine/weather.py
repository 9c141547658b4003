"""Putting a year's draws into the plan."""

import math

from ibmcarp.engine.layout import EFFECT, Fish, Output, Plan, draw_of, year_of


def set_weather(plan: Plan, fish: Fish, output: Output) -> None:
    """Before year 0, every value is as written."""
    for patch in plan.patches:
        value = patch["base"] if patch["first"] else plan.values[patch["slot"]]
        if year_of(fish) >= 0:
            x, amount = draw_of(fish, output, patch["column"]), patch["amount"]
            if patch["kind"] == EFFECT.add:
                value += amount * x
            else:
                value *= (
                    math.exp(amount * (x - amount / 2))
                    if patch["kind"] == EFFECT.multiply
                    else 1 - x + amount * x
                )
            value = min(max(value, patch["low"]), patch["high"])
        plan.values[patch["slot"]] = value
