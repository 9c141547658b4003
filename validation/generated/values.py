"""Random curves, laws and forms. Lengths suit a range from about 0 to 100."""

import math
import random
from collections.abc import Sequence
from typing import Any

Keys = dict[str, Any]

OLDEST = 3  # the oldest age that a key names


class Values(random.Random):
    """A seeded source of the values of one scenario."""

    by_age = False  # whether anything may depend on age
    with_ipm = True  # whether to keep to what the IPM can follow

    def often(self, chance: float) -> bool:
        return self.random() < chance

    def between(self, low: float, high: float) -> float:
        return float(f"{self.uniform(low, high):.3g}")

    def some(self, names: Sequence[str]) -> str | list[str]:
        chosen = self.sample(list(names), self.randint(1, len(names)))
        return chosen[0] if len(chosen) == 1 and self.often(0.5) else chosen

    def optional(self, chance: float, **keys: Any) -> Keys:
        """Return each of the keys with this chance."""
        return {key: value for key, value in keys.items() if self.often(chance)}

    def curve(self, low: float, high: float) -> Any:
        """Return a curve that stays between 0 and `high`, and mostly above `low`."""
        a = self.between(low, high * 0.99)
        b = self.between(low, high * 0.99)
        middle = self.between(25, 65)
        rise = self.between(0.2, 1)
        forms: dict[str, Keys] = {
            "constant": {"value": a},
            "logistic": {"min": a, "max": b, "midpoint": middle, "slope": self.between(-8, 4)},
            "log10_linear": {"intercept": math.log10(a / 120**rise), "slope": rise},
            "linear": {"intercept": a, "slope": (b - a) / 120},
            "power": {"a": a / 120**rise, "b": rise},
            "exponential": {"a": a, "b": math.log(b / a) / 120},
            "step": {"threshold": self.randrange(25, 65, 5) + 0.37, "below": a, "above": b},
            "table": {"lengths": [15, middle, 80], "values": [a, b, (a + b) / 2]},
            "logit": {"intercept": self.between(-2, 1), "slope": 0.04, "scale": a},
        }
        if self.by_age:
            ages = range(self.randint(1, OLDEST + 1))
            forms["by_age"] = {"values": [self.between(low, high * 0.99) for _ in ages]}
        if self.often(0.25):
            return a
        form = self.choice(list(forms))
        keys = self.optional(0.2, scale=self.between(0.7, 1)) | forms[form]
        if form == "linear":
            keys |= self.optional(0.5, min=min(a, b) * 1.01, max=max(a, b))
        return {"form": form} | keys

    def law(self, centre: float) -> Keys:
        if self.often(0.5):
            return {"form": "normal", "mean": centre, "sd": self.between(4, 14)}
        return {"form": "lognormal", "median": centre, "sdlog": self.between(0.2, 0.6)}

    def stocked_length(self) -> Keys:
        lengths = [self.between(10, 80) for _ in range(self.randint(1, 5))]
        if self.often(0.6):
            return self.law(self.between(30, 70))
        if self.often(0.3):
            return {"form": "at_age", "values": sorted(lengths)} | self.optional(0.6, sd=4)
        counts = [self.randint(1, 9) for _ in lengths]
        upper = [length + 7.5 for length in lengths]
        return {"form": "sample", "lengths": lengths} | self.optional(
            0.5, counts=counts, upper=upper
        )

    def growth(self, *, needs_plus_age: bool) -> Any:
        asymptote = self.between(60, 110)
        sd = self.between(3, 9)
        k = self.between(0.15, 0.6)
        forms: dict[str, Keys] = {
            "walford": {"asymptote": asymptote, "rate": k / 2, "sd": sd},
            "von_bertalanffy": {"asymptote": asymptote, "k": k, "sd": sd},
        }
        spread = self.optional(0.8, sd=sd)
        if needs_plus_age:
            curve = {"asymptote": asymptote, "k": k} | self.optional(0.5, t0=-0.3) | spread
            forms["at_age"] = {"values": [12.3, 28.1, 43.9, 57.2]} | spread
            forms["von_bertalanffy_age"] = curve
            forms["temperature"] = curve | {"optimum": 13, "cv": 0.4}
        if self.often(0.1):
            return "none"
        form = self.choice(list(forms))
        return {"form": form} | forms[form]

    def density(self) -> Any:
        if self.often(0.2):
            return "none"
        return {
            "form": self.choice(["exponential", "beverton_holt"]),
            "on": self.choice(["biomass", "age0"]),
            "a": self.between(0.8, 1.2),
            "b": self.between(5e-4, 4e-3),
        }

    def brood(self) -> Any:
        normal = {"form": "normal", "cv": self.between(0.1, 1.5)}
        clumped = {"form": "negative_binomial", "size": self.between(0.5, 4)}
        return self.choice(["poisson", "constant", "uniform", normal, clumped])

    def mate_finding(self) -> Any:
        exponential = {"form": "exponential", "b": self.between(0.02, 0.2)}
        return self.choice(
            ["none", exponential, {"form": "hyperbolic", "half": self.between(2, 30)}]
        )

    def capacity(self) -> Any:
        k = self.between(40, 300)
        forms = ["none", {"form": "ceiling", "k": k}]
        forms.append({"form": "logistic", "k": k, "r": self.between(0.1, 0.8)})
        if not self.with_ipm:
            packing = {"form": "packing", "k": 2 * k, "lengths": [20, 45, 70]}
            forms.append(packing | self.optional(0.5, c=-0.5))
        return self.choice(forms)

    def kernel(self) -> Any:
        words = ["linear", "inverse_square", "nearest", "random", "stay", "rescaled", "probability"]
        exponential = {"form": "exponential", "b": self.between(0.2, 2)}
        gaussian = {"form": "gaussian", "c": 0.4} | self.optional(0.5, b=0.3)
        return self.choice([*words, exponential, gaussian])

    def reach(self, distances: Sequence[str], prefix: str = "") -> Keys:
        kernel = self.kernel()
        keys = {"distance": self.choice(distances), "kernel": kernel}
        if kernel not in ("stay", "probability"):
            keys |= self.optional(0.4, threshold=self.choice(["max", "80%", 0.75]))
        return {prefix + key: value for key, value in keys.items()}
