"""Small models of ours, and the writing of them as CDMetaPOP's files.

A table gives each column one value for all its rows, or a list with a value for each.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ibmcarp.formats.cdmetapop import columns

Columns = dict[str, Any]

_RUN: Columns = {
    **{"sizecontrol": "N", "constMortans": 1, "mcruns": 1, "runtime": 25, "cdclimgentime": 0},
    **{"output_years": 0, "gridformat": "cdpop", "gridsampling": "N", "summaryOutput": "N"},
}
_RUN_3: Columns = {"startcomp": 0, "implementcomp": "Back", "ncores": 1}


def kernel(prefix: str, option: object, threshold: object = "max", *parameters: float) -> Columns:
    a, b, c = (*parameters, 0, 0, 0)[:3]
    return dict(zip(columns.kernel_columns(prefix), (option, a, b, c, threshold), strict=True))


_POPULATION: Columns = {
    **{"xyfilename": "PatchVars.csv", "mate_cdmat": "cd.csv", "stray_cdmat": "cd.csv"},
    **kernel("matemove", 6),
    **kernel("StrayBack", 6),
    **{"HomeAttempt": "mortality", "sexans": "Y", "selfans": "N", "Freplace": "N", "Mreplace": "Y"},
    **{"offno": 2, "equalClutchSize": "N", "Egg_Mortality": 0, "Egg_Mortality_StDev": 0},
    **{"Egg_Mean_ans": "exp", "Egg_Mean_par1": 9.55, "Egg_Mean_par2": 0.018},
    **{"startGenes": 0, "loci": 2, "alleles": 2, "muterate": 0, "mutationtype": "random"},
    **{"mtdna": "N", "cdevolveans": "N", "startSelection": 0, "implementSelection": "Back"},
    **{"growth_option": "N", "growth_Loo": 353, "growth_R0": 0.57, "growth_temp_max": 13},
    **{"growth_temp_CV": 0.33, "growth_temp_t0": -0.196},
    **{"popmodel": "N", "popmodel_par1": -0.6821, "correlation_matrix": "N"},
}
_OF_VERSION: dict[int, Columns] = {
    1: {
        **{"dispout_cdmat": "cd.csv", **kernel("FdispmoveOut", 6), **kernel("MdispmoveOut", 6)},
        **{"dispback_cdmat": "cd.csv", **kernel("FdispmoveBack", 6), **kernel("MdispmoveBack", 6)},
        **{"mature_length_male": "N", "mature_slope_male": 0.06, "mature_int_male": -8.09},
        **{"mature_length_female": "N", "mature_slope_female": 0.13, "mature_int_female": -20.28},
        **{"eggFrequency": 1, "Egg_FemalePercent": 50, "gendmatans": "N", "SNPanswer": "N"},
        **{"cdinfect": "N", "transmissionprob": 0},
    },
    3: {
        **{"migrateout_cdmat": "cd.csv", **kernel("migratemoveOut", 6)},
        **{"migrateback_cdmat": "cd.csv", **kernel("migratemoveBack", 6)},
        **{"disperseLocal_cdmat": "cd.csv", **kernel("disperseLocal", 6)},
        **{"sex_chromo": 2, "AssortativeMate_Model": 1, "AssortativeMate_Factor": 1},
        **{"mature_default": "N", "mature_eqn_slope": 0, "mature_eqn_int": 0},
        **{"Egg_Freq_Mean": 1, "Egg_Freq_StDev": 0, "Egg_FemaleProb": 0.5},
        **{"offans_InheritClassVars": "mother", "betaFile_selection": "N", "plasticgeneans": "N"},
        **{"plasticSignalResponse": 0, "plasticBehavioralResponse": 0, "startPlasticgene": 0},
        **{"implementPlasticgene": "Back", "subpopmort_file": "N", "egg_delay": 0},
        **{"egg_add": "mating", "implement_disease": "N"},
    },
}
# Any other column of these two is 0.
_PATCH: Columns = {
    **{"SubpatchNO": 1, "K": 300, "N0": 150, "Natal Grounds": 1, "Migration Out Grounds": 1},
    **{"Genes Initialize": "random", "Class Vars": "ClassVars.csv"},
    **{"Set Migration Out": "N", "Migration Back Prob": 1},
    **{"GrowthTemperatureOut": 2.95, "GrowDaysOut": 242},
    **{"GrowthTemperatureBack": 11.18, "GrowDaysBack": 123},
    **{"Capture Probability Out": "N", "Capture Probability Back": "N"},
}
_CLASS: Columns = {
    **{"Sex Ratio": "0.5~0.5", "Percent Female": 50, "Migration Back Prob": 1},
    **{"Capture Out Probability": "N", "Capture Back Probability": "N"},
}
SIX_CLASSES: Columns = {
    "Body Size Mean (mm)": [31, 53, 92, 123, 147, 184],
    "Distribution": [0.5, 0.25, 0.125, 0.0625, 0.0375, 0.025],
    "Age Mortality Out": [0, 0.4, 0.3, 0.3, 0.3, 1],
    "Maturation": [0, 0, 0.5, 1, 1, 1],
    "Fecundity Ind": [0, 0, 10, 20, 30, 30],
}


@dataclass(frozen=True)
class Inputs:
    version: int = 3
    settings: Columns = field(default_factory=dict)  # those of RunVars and PopVars
    patches: Columns = field(default_factory=dict)
    classes: Columns = field(default_factory=SIX_CLASSES.copy)
    other_classes: dict[str, Columns] = field(default_factory=dict)  # what differs, by file
    files: dict[str, list[list[Any]]] = field(default_factory=lambda: {"cd.csv": [[0]]})

    def but(self, **tables: Columns) -> "Inputs":
        """Return the model with some columns changed."""
        return replace(self, **{key: getattr(self, key) | new for key, new in tables.items()})

    def write(self, folder: Path) -> Path:
        """Return the file to import."""
        folder.mkdir(parents=True, exist_ok=True)
        population = _POPULATION | _OF_VERSION[self.version] | _RUN | self.settings
        first = folder / "PopVars.csv"
        if self.version == 3:
            run = {"Popvars": first.name} | _RUN | _RUN_3
            run = {name: population.pop(name, value) for name, value in run.items()}
            first = folder / "RunVars.csv"
            _write_table(first, run, 1)
        _write_table(folder / "PopVars.csv", population, 1)

        patches = len(self.files["cd.csv"])
        values = _PATCH | {"PatchID": list(range(1, patches + 1))} | self.patches
        table = {name: values.get(name, 0) for name in columns.PATCH[self.version]}
        _write_table(folder / "PatchVars.csv", table, patches)

        classes = len(self.classes["Distribution"])
        for name, own in ({"ClassVars.csv": {}} | self.other_classes).items():
            values = _CLASS | {"Age class": list(range(classes))} | self.classes | own
            table = {column: values.get(column, 0) for column in columns.CLASS[self.version]}
            _write_table(folder / name, table, classes)
        for name, rows in self.files.items():
            _write_rows(folder / name, rows)
        return first


def _write_table(path: Path, table: Columns, rows: int) -> None:
    by_column = [value if isinstance(value, list) else [value] * rows for value in table.values()]
    _write_rows(path, [list(table), *map(list, zip(*by_column, strict=True))])


def _write_rows(path: Path, rows: list[list[Any]]) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


def _joined(*values: object) -> str:
    return "|".join(map(str, values))


_TROUT = Inputs(
    settings={"sizecontrol": "Y", "offno": 3, "growth_option": "temperature"}
    | {"popmodel": "packing"},
    patches={"K": 200, "N0": 100},
    classes={
        "Body Size Mean (mm)": [31, 83, 130, 162, 181, 192, 199, 206],
        "Body Size Std (mm)": [3, 0, 0, 0, 0, 0, 0, 0],
        "Distribution": [0.4, 0.2, 0.12, 0.08, 0.08, 0.04, 0.04, 0.04],
    },
)
_YY = Inputs(
    settings={"sex_chromo": 3, "cdclimgentime": _joined(0, *range(5, 25))},
    patches={
        "N0": _joined(150, *[40] * 20),
        "Class Vars": _joined("ClassVars.csv", *["ClassVars_YY.csv"] * 20),
    },
    classes=SIX_CLASSES | {"Sex Ratio": "0.5~0.5~0"},
    other_classes={"ClassVars_YY.csv": {"Distribution": [1, 0, 0, 0, 0, 0], "Sex Ratio": "0~0~1"}},
)
_RIVER = {"cd.csv": [[0, 6, 10, 7], [4, 0, 6, 9], [8, 4, 0, 5], [3, 11, 8, 0]]}

MODELS = {
    "trout-1.03": replace(_TROUT, version=1).but(
        settings={"mature_length_male": 134, "mature_length_female": 156, "Egg_Mortality": 62},
        classes={"Age Mortality Out": [0, 0, 0, 0, 0, 0, 0, 75]},
    ),
    "trout-3.08": _TROUT.but(
        settings={"mature_default": "age6", "Egg_Mortality": 0.62}
        | {"mature_eqn_slope": "1~1", "mature_eqn_int": "-156~-134"},
        classes={"Age Mortality Out": [0, 0, 0, 0, 0, 0, 0, 0.75]},
    ),
    "yy-ceiling": _YY,
    "yy-packing": _YY.but(settings={"popmodel": "packing"}),
    "three-patches": Inputs(
        settings={"runtime": 20, "implementcomp": "Out"}
        | kernel("migratemoveOut", 1, 12)
        | kernel("migratemoveBack", 1, 12)
        | kernel("StrayBack", 4),
        patches={"K": 150, "N0": [100, 0, 0], "Migration Out Prob": 1, "Straying Prob": 1},
        classes=SIX_CLASSES | {"Migration Out Prob": 0.5, "Straying Prob": 0.1},
        files={"cd.csv": [[0, 6, 10], [4, 0, 6], [8, 4, 0]]},
    ),
    # Patch 4 is a lake, from which not all come back. Patch 1 loses half its K in year 5.
    "lake-3.08": Inputs(
        settings={"runtime": 12, "cdclimgentime": "0|5", "growth_option": "temperature"}
        | {"Freplace": "Y", "popmodel": "packing", "HomeAttempt": "stray_natalPop"}
        | kernel("matemove", 1, 9)
        | kernel("migratemoveOut", 8)
        | kernel("migratemoveBack", 1, 12)
        | kernel("StrayBack", 5, "max", 1, 0.1)
        | kernel("disperseLocal", 7, 10, 1, 0, 5),
        patches={"K": ["200|100", 150, 100, 300], "N0": [100, 60, 0, 0]}
        | {"Natal Grounds": [1, 1, 1, 0], "Migration Out Grounds": [0, 1, 0, 1]}
        | {"Migration Out Prob": [0.8, 0.4, 0.6, 0], "Set Migration Out": ["Y", "N", "Y", "N"]}
        | {"Migration Back Prob": [1, 1, 1, 0.6], "Straying Prob": [0.5, 0, 1, 0]}
        | {"Dispersal Prob": [0.3, 0.6, 0, 0], "Mortality Back": [0, 0.1, 0, 0.2]}
        | {"GrowthTemperatureOut": [2.95, 4, 3, 9], "GrowthTemperatureBackStDev": 1},
        classes=SIX_CLASSES
        | {"Migration Out Prob": [0, 0.3, 0.6, 0.6, 0.6, 0.6], "Straying Prob": "0.2~0.5"}
        | {"Dispersal Prob": 0.5, "Size Mortality Back": [0.1, 0.05, 0, 0, 0, 0]},
        files=_RIVER,
    ),
    # Only immature females stray, since this version lays a stray's next eggs in her former home.
    "river-1.03": Inputs(
        version=1,
        settings={"runtime": 12, "Freplace": "Y", "popmodel": "packing", "growth_option": "vonB"}
        | kernel("matemove", 1, 7)
        | kernel("FdispmoveOut", 4)
        | kernel("MdispmoveOut", 1, 9)
        | kernel("FdispmoveBack", 1, 12)
        | kernel("MdispmoveBack", 8)
        | kernel("StrayBack", 1, 12),
        patches={"K": [200, 150, 100, 120], "N0": [150, 100, 0, 0]}
        | {"Migration Out Prob": 0.7, "Set Migration Out": ["Y", "N", "Y", "N"]}
        | {"Straying Prob": [0.5, 0, 1, 1], "Mortality Out": [0, 20, 0, 10]},
        classes=SIX_CLASSES
        | {"Age Mortality Out": [0, 40, 30, 30, 30, 60], "Migration Out Prob": 0.5}
        | {"Straying Prob": [0, 0.4, 0, 0, 0, 0], "Male Maturation": [0, 0.3, 0.8, 1, 1, 1]}
        | {"Female Maturation": [0, 0, 0.5, 1, 1, 1]},
        files=_RIVER,
    ),
}
