"""A scenario's values as TOML writes them."""

import json
import math
import re
from collections.abc import Mapping

_LARGEST_WHOLE = 1e15  # From here on, a whole number is written as a float.


def value_text(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{name_text(key)} = {value_text(item)}" for key, item in value.items())
        return "{ " + pairs + " }"
    if isinstance(value, list | tuple):
        items = ", ".join(value_text(item) for item in value)
        return f"[{items}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        value = int(value)
    # JSON's scalars are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def name_text(name: str) -> str:
    """A parameter's name can have dots, or letters of any alphabet."""
    if re.fullmatch("[A-Za-z0-9_-]+", str(name)):
        return name
    return value_text(name)
