"""The same system at another size."""

from typing import Any, TypeVar

from ipmref.model.model import Model

M = TypeVar("M", bound=Model)


def scaled(model: M, factor: float) -> M:
    """Return the model with its counts multiplied, to the nearest fish, and crowding divided.

    Its IPM is the model's own times the factor, but for that rounding.
    """
    raw = model.to_dict()
    for stocking in raw["initial"] + raw["release"]:
        stocking["count"] = min(round(stocking["count"] * factor), 10**15)
    for life in (raw["life"], *raw["override"]):
        density: Any = life.get("density")
        if isinstance(density, dict) and "b" in density:
            density["b"] = min(density["b"] / factor, 1e30)
    return type(model)(**raw)
