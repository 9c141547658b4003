"""Importing CDMetaPOP's models: no column is passed over, and each fault is named."""

from dataclasses import replace
from pathlib import Path

import pytest

import ibmcarp
from ibmcarp import InputError
from ibmcarp.errors import InputWarning
from ibmcarp.formats.cdmetapop import columns
from tests.formats.test_cdmetapop import imported
from validation.cdmetapop.models import MODELS, SIX_CLASSES, Inputs, kernel

TWO_PATCHES = {"cd.csv": [[0, 6], [4, 0]]}
PREFIXES = {
    1: ("FdispmoveOut", "MdispmoveOut", "FdispmoveBack", "MdispmoveBack"),
    3: ("migratemoveOut", "migratemoveBack", "disperseLocal"),
}
# The program reads these only for its output, or for a feature that is refused.
WITHOUT_EFFECT = {"X", "Y", "SubpatchNO", "HabitatOut", "HabitatBack", "comp_coef"}
WITHOUT_EFFECT |= {f"Fitness {number}" for number in range(1, 16)}
# Any value of this one but Y has no effect.
WITHOUT_EFFECT |= {"selfans"}


def busy_models(version):
    """Between them, they give every column something to do."""
    settings = {"growth_option": "temperature", "popmodel": "packing", "Freplace": "Y"}
    settings |= {"muterate": 0.01, "Egg_Mortality": 0.1, "runtime": 2}
    for prefix in ("matemove", "StrayBack", *PREFIXES[version]):
        settings |= kernel(prefix, 11, 30, 0.5, 3, 8)
    chances = ("Migration Out Prob", "Straying Prob", "Dispersal Prob")
    captures = ("Capture Out Probability", "Capture Back Probability")
    by_age = Inputs(
        version,
        settings,
        patches=dict.fromkeys(
            (*chances, "Capture Probability Out", "Capture Probability Back"), 0.5
        ),
        classes=SIX_CLASSES | dict.fromkeys((*chances, *captures), 0.5),
        files=TWO_PATCHES,
    )
    yield by_age
    yield by_age.but(settings={"sizecontrol": "Y"})
    yield by_age.but(settings={"offno": 4})
    yield by_age.but(settings={"popmodel": "logistic_back"}, classes={"Fecundity Leslie": 2})


def outcome(model, folder):
    try:
        return imported(model, folder)
    except InputError as error:
        return str(error)


def every_column():
    for version in (1, 3):
        settings = {*columns.POPULATION[version], *(columns.RUN if version == 3 else ())}
        tables = {
            "settings": settings - {"Popvars"},
            "patches": columns.PATCH[version],
            "classes": columns.CLASS[version],
        }
        for table, names in tables.items():
            yield pytest.param(version, table, set(names) - WITHOUT_EFFECT, id=f"{version}-{table}")


@pytest.mark.parametrize(("version", "table", "names"), list(every_column()))
def test_every_column_is_read(version, table, names, tmp_path):
    """Nonsense in a column stops the import of some model, at that column."""
    unread = set(names)
    for model in busy_models(version):
        for name in sorted(unread):
            nonsense = ["?"] * 6 if table == "classes" else "?"
            said = outcome(model.but(**{table: {name: nonsense}}), tmp_path)
            if isinstance(said, str) and f"column {name}:" in said:
                unread.remove(name)
    assert unread == set()


@pytest.mark.parametrize(
    ("table", "column", "value", "said"),
    [
        ("settings", "Popvars", "PopVars.csv;PopVars.csv", "RunVars.csv, row 2.*several species"),
        ("settings", "implement_disease", "Both", "PopVars.csv, row 2.*disease"),
        ("settings", "cdevolveans", "1", "PopVars.csv, row 2.*selection"),
        ("settings", "plasticgeneans", "Temp_dom_0.5", "PopVars.csv, row 2.*plasticity"),
        ("settings", "AssortativeMate_Model", "2", "PopVars.csv, row 2.*assortative"),
        ("settings", "egg_delay", "1", "PopVars.csv, row 2.*delay"),
        ("settings", "selfans", "Y", "PopVars.csv, row 2.*selfing"),
        ("settings", "cdclimgentime", "0|5|3", "RunVars.csv, row 2.*must start at 0 and rise"),
        ("settings", "mate_cdmat", "none.csv", "PopVars.csv, row 2.*there is no file"),
        ("patches", "K", [300, "300|200"], "PatchVars.csv, row 3.*Give one, or 1"),
        ("patches", "N0", [100, "50;50"], "PatchVars.csv, row 3.*several species or sources"),
        ("patches", "Mortality Out", [0, 20], "PatchVars.csv, row 3.*Give from 0 to 1"),
        ("patches", "PatchID", [1, 3], "PatchVars.csv, row 3.*numbered in order"),
        ("settings", "Egg_Mortality", "0|0.5", "PopVars.csv, row 2.*not take this column by year"),
        (
            "patches",
            "Mortality Out",
            "0.1~0.3",
            "PatchVars.csv, row 2.*not take this column by sex",
        ),
        ("classes", "Sex Ratio", "0.5~0.6", "ClassVars.csv, row 2.*sum to 1"),
        ("classes", "Maturation", "0~1~1", "ClassVars.csv, row 2.*Give one, or 2"),
    ],
)
def test_a_fault_is_named_by_file_row_and_column(table, column, value, said, cli):
    model = Inputs(files=TWO_PATCHES).but(**{table: {column: value}})
    with pytest.raises(InputError, match=said) as raised:
        imported(model, Path("model"))
    assert f"column {column}:" in str(raised.value)
    done = cli("import", "cdmetapop", "model/RunVars.csv", "--out", "s.toml")
    assert (done.exit_code, Path("s.toml").exists()) == (2, False)


def test_a_column_that_is_not_known_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'"egg_dilay".*Did you mean "egg_delay"'):
        imported(Inputs(settings={"egg_dilay": 0}), tmp_path)


def test_class_tables_that_differ_are_refused_only_where_patches_mix(tmp_path):
    apart = Inputs(
        patches={"Class Vars": ["ClassVars.csv", "Other.csv"]},
        other_classes={"Other.csv": {"Age Mortality Out": 0.5}},
        files=TWO_PATCHES,
    )
    assert [entry.node for entry in imported(apart, tmp_path).override if entry.survival] == [
        ("2",)
    ]
    with pytest.raises(InputError, match=r"Other.csv, row 2.*keeps its own table"):
        imported(apart.but(settings=kernel("matemove", 4)), tmp_path)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (Inputs(patches={"Class Vars": "classvars.CSV"}), "another letter case"),
        (Inputs(settings={"constMortans": 2}), "cancels the mortality by age and size"),
        (Inputs(settings={"growth_option": "known"}), "known stops the program"),
        (Inputs(settings={"offno": 4}), "normal brood"),
        (Inputs(files=TWO_PATCHES), "K of the patch before it"),
        (Inputs(settings={"Egg_Mortality": 0.985}), "rounds the survivors of each brood"),
        (
            Inputs(3, {"cdclimgentime": "0|3"}, {"N0": ["50|0", 50]}, files=TWO_PATCHES),
            "stocked again",
        ),
        (
            replace(
                MODELS["yy-ceiling"], other_classes={"ClassVars_YY.csv": {"Age Mortality Out": 1}}
            ),
            "mortality and other rates have no effect",
        ),
        (Inputs(patches={"K StDev": 30}), "last year's draw of K"),
        (
            Inputs(
                settings={"cdclimgentime": "0|2"},
                patches={"Class Vars": "ClassVars.csv|Later.csv"},
                other_classes={"Later.csv": {"Age Mortality Out": 0.9}},
            ),
            "Later.csv gives any stocked fish",
        ),
        (Inputs(settings={"selfans": 0.9}), "no effect, here or in the program"),
        (MODELS["river-1.03"], "her former home"),
        (
            MODELS["river-1.03"].but(
                settings={"sizecontrol": "Y", "growth_option": "temperature"},
                patches={"GrowthTemperatureOut": [8, "N", 8, 8], "GrowDaysOut": 365},
            ),
            "as if up to 47 mm",
        ),
        (
            Inputs(
                1,
                patches={"Migration Out Prob": 1, "Migration Out Grounds": [0, 1]},
                classes=SIX_CLASSES | {"Migration Out Prob": 1},
                files=TWO_PATCHES,
            ),
            "one table of weights",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_trap_is_noted(model, said, tmp_path):
    with pytest.warns(InputWarning) as caught:
        ibmcarp.import_cdmetapop(model.write(tmp_path))
    assert any(said in str(note.message) and ", column " in str(note.message) for note in caught)


@pytest.mark.parametrize("name", ["trout-1.03", "yy-packing"])
def test_a_sound_model_is_written_with_no_note(name, cli):
    done = cli("import", "cdmetapop", MODELS[name].write(Path("model")), "--out", "s.toml")
    assert (done.exit_code, done.stderr) == (0, "")
    assert ibmcarp.load("s.toml") == imported(MODELS[name], Path("model"))


def test_row_and_batch_pick_a_run(cli):
    path = Inputs().write(Path("model"))
    for file, old, new in ((path, ",25,", ",7,"), (path.with_name("PopVars.csv"), ",9.55,", ",1,")):
        *_, row = file.read_text().splitlines()
        file.write_text(f"{file.read_text()}{row.replace(old, new).replace(',2,N,', ',3,N,', 1)}\n")
    assert "give --row N" in cli("import", "cdmetapop", path, "--out", "first.toml").stderr
    assert [imported(path, row=row).years for row in (1, 2)] == [25, 7]
    assert imported(path, batch=1).life != imported(path, batch=2).life
    with pytest.raises(InputError, match="Give from 1 to 2"):
        imported(path, row=3)


def test_the_wrong_kind_of_file_is_told_apart(tmp_path):
    Inputs().write(tmp_path)
    with pytest.raises(InputError, match="Give the RunVars file"):
        imported(tmp_path / "PopVars.csv")
    with pytest.raises(InputError, match="neither a RunVars file"):
        imported(tmp_path / "PatchVars.csv")
