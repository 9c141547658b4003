"""Wrong types, deep nesting and failed writes give plain errors, and lose nothing."""

import errno
import inspect
import os
from contextlib import suppress
from pathlib import Path

import pytest

import ibmcarp
import ipmref
from ibmcarp import InputError, ScenarioError, figures
from ibmcarp.formats.writing import write_bytes
from ibmcarp.questions.experiment import Common
from tests.helpers import DATA, small

SCENARIO = small({"mating": "none"}, years=2, mesh={"points": 30})
STORED = DATA / "format-1" / "run"
DEEP_KEY = ".".join("a" * 3000)
CALLS = {
    ibmcarp.load: {"source": "founders"},
    ibmcarp.read: {"folder": STORED},
    ibmcarp.export: {"folder": STORED, "out": "csv"},
    ibmcarp.export_genotypes: {"folder": STORED, "out": "fish.gen"},
    ibmcarp.export_captures: {"folder": STORED, "out": "fish.inp"},
    ibmcarp.import_usgs: {"tables": []},
    ibmcarp.fit: {"kind": "weight", "data": "fish.csv"},
    ibmcarp.sweep: {"scenario": SCENARIO, "vary": {"years": [1]}},
    ibmcarp.solve: {"scenario": SCENARIO, "key": "life.survival", "between": (1, 0), "at_least": 1},
    ibmcarp.sensitivity: {"scenario": SCENARIO, "keys": "life.survival"},
    ibmcarp.new: {
        "linf": 9,
        "k": 1,
        "m": 1,
        "l50": 4,
        "l95": 5,
        "steepness": 0.5,
        "abundance": 9,
        "unit": "cm",
    },
    SCENARIO.with_values: {},
}
for name in ("simulate", "check", "risk", "rare", "variance", "recovery"):
    CALLS[getattr(ibmcarp, name)] = {"scenario": SCENARIO}
for name in ("project", "kernels", "branching", "eigen"):
    CALLS[getattr(ipmref, name)] = {"model": SCENARIO}
for name in figures.__all__:
    function = getattr(figures, name)
    if name == "save":
        CALLS[function] = {"figure": figures.network(SCENARIO), "path": "figure.svg"}
    elif "result" in inspect.signature(function).parameters:
        CALLS[function] = {"result": ibmcarp.read(STORED)}
    else:
        CALLS[function] = {"scenario": SCENARIO}


@pytest.mark.parametrize("function", CALLS, ids=lambda f: f"{f.__module__}.{f.__name__}")
@pytest.mark.parametrize("wrong", [object(), [object()], {1: object()}, b"1"], ids=type)
def test_every_argument_refuses_a_wrong_type(function, wrong, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fish.csv").write_text("length,weight\n1,1\n2,8\n3,28\n4,60\n")
    names = list(inspect.signature(function).parameters)
    if names[-1] == "common":
        names.pop()
        names.extend(Common.__annotations__)
    taken = []
    for name in names:
        arguments = CALLS[function] | {name: wrong}
        with suppress(InputError):
            function(**arguments)
            taken.append(name)
    assert taken == []


def test_a_word_is_not_taken_for_true_and_old_handlers_still_catch():
    with pytest.raises(InputError, match="force is 'no'"):
        ibmcarp.simulate(SCENARIO, force="no")
    with pytest.raises(TypeError):
        ibmcarp.simulate("founders")
    result = ibmcarp.risk(SCENARIO, nodes=iter(["all"]), replicates=1)
    assert result.options["nodes"] == ("all",)


@pytest.mark.parametrize(
    "text",
    ["[{dots}]", "[[{dots}]]", "{dots} = 1", "life = {{ {dots} = 1 }}", '["a".{dots}]'],
)
def test_deeply_dotted_keys_are_refused(text, cli):
    Path("s.toml").write_text("years = 1\n" + text.format(dots=DEEP_KEY))
    done = cli("project", "s.toml", "--out", "o")
    assert done.exit_code == 2
    assert "too deeply" in done.stderr


def test_deep_changes_and_dictionaries_are_refused():
    endless = {}
    endless["life"] = endless
    for changes in ({DEEP_KEY: 1}, {"life": endless}, {"change": [{"key": DEEP_KEY, "value": 1}]}):
        with pytest.raises(ScenarioError, match="too deeply"):
            SCENARIO.with_values(changes)
    with pytest.raises(ScenarioError, match="too deeply"):
        ibmcarp.Scenario(**endless)


@pytest.mark.skipif(os.name == "nt", reason="It limits the size of files, and makes a link.")
def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path):
    import resource

    path = tmp_path / "mine.toml"
    path.write_text("old")
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000_000, hard_limit))
    try:
        with pytest.raises(InputError, match=os.strerror(errno.EFBIG)):
            write_bytes(path, bytes(100_000_001), force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft_limit, hard_limit))
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
    (tmp_path / "link").symlink_to(path)
    write_bytes(tmp_path / "link", b"new", force=True)
    assert path.read_text() == "new"
