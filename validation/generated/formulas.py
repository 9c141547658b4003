"""Rewriting a generated scenario with formulas, other laws of length and settling recruits.

Every formula stays in range whatever the fish, the year and the totals are.
"""

from typing import Any

from ipmref.scenario import CURVE_KEYS, GROUPS, evaluate, probe, read_curve
from validation.generated.values import Keys, Values

_CONTROLS = ("harvest", "mortality", "capture", "move", "barrier", "disperse", "homing")
_EVICTIONS = ("truncate", "lose", "clamp")

# Each lies from 0 to 1.
_OF_LENGTH = (
    "plogis(slope * (z - 40))",
    "1 / (1 + exp(2 - slope * z))",
    "pnorm(z, 45, 20)",
    "ifelse(z > 42.37 & !(z >= 71.13), 1, 0.4)",
    "pmin(sqrt(abs(z)) / 9, 1)",
    "exp(-((z - 50) / 60)^2)",
    "shape",
)
_OF_AGE = ("1 / (1 + age)", "ifelse(age >= 2, 1, plogis(z / 30))")
_OF_THE_YEAR = ("plogis(slope * 10 - year / 3)", "plogis(good.year)", "plogis(slope * 5)")
_OF_TOTALS = ("1 / (1 + N / 400)", "exp(-biomass / 900)", "plogis(2 - large / 100)")


def with_formulas(keys: Keys, seed: int) -> Keys:
    return _Rewriter(keys, seed).rewritten()


class _Rewriter:
    def __init__(self, keys: Keys, seed: int) -> None:
        self.keys = keys
        self.draw = Values(f"formulas {seed}")
        self.is_negative = self.draw.often(0.15)
        self.reads_stock = self.draw.often(0.5)
        self.lives = [keys["life"], *keys["override"]]

    def rewritten(self) -> Keys:
        draw = self.draw
        keys = self.keys
        self._names()
        keys["length"] |= draw.optional(
            0.5, eviction=draw.choice(_EVICTIONS), recruit_eviction=draw.choice(_EVICTIONS)
        )
        if self.is_negative:
            keys["length"]["min"] = -12
        for life in self.lives:
            self._life(life)
        for table in _CONTROLS:
            for entry in keys.get(table, ()):
                self._curves(entry)
        for change in keys["change"]:
            name = change["key"].removeprefix("life.")
            if name == "harvest":
                self._curves(change["value"][0])
            elif name in CURVE_KEYS:
                change["value"] = self._curve(name, change["value"])
        for selection in keys.get("genetics", {}).get("selection", ()):
            if selection["on"] != "growth":
                selection["values"] = [self._curve("rate", one) for one in selection["values"]]
        self._stockings()
        self._settling()
        self._weather()
        return keys

    def _names(self) -> None:
        draw = self.draw
        keys = self.keys
        keys["parameters"] = {"slope": 0.05, "shape": "plogis(slope * z - 1)"}
        large = {"sum": "z > 37.21"} | draw.optional(0.5, group=draw.some(GROUPS))
        keys["totals"] = {"large": large | draw.optional(0.4, node=draw.some(keys["nodes"]))}
        keys |= draw.optional(0.3, area=2.5)
        effects = {"good.year": [draw.between(-1, 2) for _ in range(keys["years"])]}
        table = {"values": effects} | draw.optional(0.6, resample=draw.often(0.8))
        keys["environment"]["year_effects"] = table
        if draw.often(0.3):
            keys["override"].append(
                {"node": draw.some(keys["nodes"]), "parameters": {"slope": 0.02}}
            )
        if draw.often(0.3):
            keys["change"].append({"key": "parameters.slope", "value": 0.08, "first_year": 2})

    def _unit(self, *, of_fish: bool = True, of_totals: bool = True) -> str:
        """Return a formula that lies from 0 to 1."""
        choices = list(_OF_THE_YEAR)
        if of_totals and self.reads_stock:
            choices += _OF_TOTALS
        if of_fish:
            choices += _OF_LENGTH
            if "plus_age" in self.keys:
                choices += _OF_AGE
        return self.draw.choice(choices)

    def _curves(self, table: Keys) -> None:
        for name in CURVE_KEYS:
            if name in table:
                table[name] = self._curve(name, table[name])

    def _curve(self, name: str, written: Any) -> Any:
        """Return a curve as it is, or a formula that is nowhere above its greatest value."""
        draw = self.draw
        is_table = isinstance(written, dict)
        if is_table and written.get("form") in (None, "per_weight"):
            return written
        if not (self.is_negative and is_table) and not draw.often(0.4):
            return written
        curve = read_curve(written)
        greatest = 0.999 * evaluate(curve, *probe([curve], 0, 120)).max()
        unit = self._unit(of_totals=name != "weight")
        if name != "weight" and draw.often(0.15):
            unit = "plogis(weight)"
        elif name == "survival" and "maturation" in self.keys["life"] and draw.often(0.3):
            unit = f"ifelse(mature, 1, {unit})"
        text = f"{greatest:.5g} * (0.6 + 0.4 * {unit})"
        if draw.often(0.15):
            return {"form": "formula", "text": text, "scale": 0.95}
        return text

    def _life(self, life: Keys) -> None:
        draw = self.draw
        weight = life.pop("mating_weight", None)
        self._curves(life)
        if weight is not None:
            life["mating_weight"] = weight
            if self._sires_can_differ():
                life["mating_weight"] = self._curve("mating_weight", weight)
        if "growth" in life and draw.often(0.6):
            life["growth"] = self._law(gain=True)
        if "recruit_length" in life and draw.often(0.6):
            life["recruit_length"] = self._law(of_fish=draw.often(0.6))

    def _sires_can_differ(self) -> bool:
        written = str(self.keys)
        refused = ("monogamy", "polyandry", "'hermaphrodite': True")
        return not any(word in written for word in refused)

    def _law(self, *, gain: bool = False, of_fish: bool = True, of_totals: bool = True) -> Keys:
        draw = self.draw
        if draw.often(0.75):
            return self._single_law(gain, of_fish, of_totals)
        laws = [self._single_law(gain, of_fish, of_totals) for _ in range(2)]
        share = self._unit(of_fish=of_fish, of_totals=of_totals)
        mixture = {"form": "mixture", "laws": laws}
        mixture["shares"] = draw.choice([[0.3, 0.7], [share, f"1 - {share}"]])
        if gain and draw.often(0.5):
            mixture["of"] = "increment"
            for law in laws:
                del law["of"]
        else:
            mixture |= draw.optional(0.3, of="length")
        return mixture

    def _single_law(self, gain: bool, of_fish: bool, of_totals: bool) -> Keys:
        draw = self.draw
        size = draw.between(10, 16) if gain else draw.between(18, 30)
        centre = f"{size} * (0.7 + 0.3 * {self._unit(of_fish=of_fish, of_totals=of_totals)})"
        spread = f"3 + 2 * {self._unit(of_fish=of_fish, of_totals=of_totals)}"
        moments = {"mean": draw.choice([centre, size]), "sd": draw.choice([spread, 4])}
        laws = [{"form": form, **moments} for form in ("normal", "lognormal", "gamma")]
        laws.append({"form": "lognormal", "median": centre, "sdlog": 0.3})
        laws.append({"form": "uniform", "min": f"{centre} - 6", "max": size + 9})
        law = draw.choice(laws)
        if law["form"] != "uniform":
            law |= draw.optional(0.2, min=draw.choice([6.5, spread]), max=size + 6.5)
        if gain:
            return law | {"of": "increment"}
        return law | draw.optional(0.3, of="length")

    def _stockings(self) -> None:
        draw = self.draw
        for entry in self.keys["initial"]:
            if draw.often(0.3):
                entry["length"] = self._law(of_fish=False, of_totals=False)
        for entry in (*self.keys["initial"], *self.keys["release"]):
            if "maturation" in entry and (self.is_negative or draw.often(0.4)):
                entry["maturation"] = f"0.8 * {self._unit(of_totals=False)}"
        for entry in self.keys["release"]:
            if entry["length"]["form"] != "sample" and draw.often(0.6):
                entry["count"] = f"{entry['count']} * {self._unit(of_fish=False)}"
                entry |= draw.optional(0.4, length=self._law(of_fish=False))

    def _settling(self) -> None:
        draw = self.draw
        keys = self.keys
        if len(keys["nodes"]) == 1:
            return
        seasons = [season["name"] for season in keys["season"]]
        keys["settle"] = []
        for _ in range(draw.randint(0, 3)):
            origin, to = draw.sample(keys["nodes"], 2)
            share = draw.choice([0.3, f"0.33 * {self._unit(of_fish=False)}"])
            timing = draw.optional(0.25, first_year=1, last_year=3, season=draw.some(seasons))
            keys["settle"].append({"from": origin, "to": to, "share": share} | timing)

    def _weather(self) -> None:
        """A number that has become a formula varies by its scale, or not at all."""
        environment = self.keys["environment"]
        has_formula_count = any(isinstance(one["count"], str) for one in self.keys["release"][:1])
        for vary in environment["vary"]:
            key = vary["key"]
            vary.setdefault("name", key)
            if key == "life.egg_survival" or (key == "release[0].count" and has_formula_count):
                vary["key"] = f"{key}.scale"
                if "sd" in vary:
                    vary["sd"] = 0.1
            elif key.startswith("move"):  # Routes with a formula must never sum past 1.
                vary["key"] = "life.survival.scale"
        if self.draw.often(0.3):
            environment["vary"].append(
                {"key": "parameters.slope", "sd": 0.01, "node_correlation": 0.5}
            )
