"""The JSON Schema accepts what `load` does, and refuses slips."""

import copy
import json
import random
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer import Typer
from typer.testing import CliRunner

import ibmcarp
from ibmcarp import scenarios
from ibmcarp.cli.schema import SHIPPED, schema
from ibmcarp.formats.linked import _READERS
from ipmref.scenario.base import Part
from tests.helpers import ROOT, run_python
from validation import json_schema
from validation.generated.scenarios import generate_keys
from validation.json_schema import descriptions, links, models

SCHEMA = json.loads(SHIPPED.read_text(encoding="utf-8"))
VALIDATOR = Draft7Validator(SCHEMA)
FILES = [
    *scenarios.bundled().values(),
    *sorted((ROOT / "tests/data/format-1/scenarios").glob("*.toml")),
    *sorted((ROOT / "validation/ipms").glob("*.toml")),
]
BASE = """
years = 2
nodes = ["Lake", "Inlet"]
length = { unit = "cm", min = 0, max = 200 }
initial = [{ node = "Lake", group = "female", count = 9, length = { form = "normal", mean = 50, sd = 5 } }]

[life]
weight = 1
survival = { form = "logistic", min = 0.1, max = 0.9, midpoint = 40, slope = -5 }
growth = { form = "walford", asymptote = 120, rate = 0.2, sd = 5 }
spawning = 0.5
eggs = 2
egg_survival = 1
recruit_length = { form = "normal", mean = 20, sd = 4 }
"""
TABLES = {
    "nodes.csv": "node\nLake\nInlet\n",
    "fish.csv": "sex,TL,node,day\nF,610,Lake,2020-05-01\nM,550,Inlet,2020-05-01\n",
    "curve.csv": "length,value\n10,0.2\n90,0.8\n",
    "years.csv": "year,count,rate,value\n0,5,0.1,0.5\n1,6,0.2,0.6\n",
    "groups.csv": "year,count,group\n0,5,male\n",
    "routes.csv": "from,to,probability\nLake,Inlet,0.2\n",
    "matrix.csv": "Lake,Inlet\n0,4\n6,0\n",
    "draws.csv": "phi\n0.7\n0.8\n",
    "alleles.csv": "locus,allele,frequency\nA,1,0.5\nA,2,0.5\n",
    "genes.csv": "id,population,A.1,A.2\na,north,1,2\nb,south,2,2\n",
    "genes.str": "a 1 1 2 1 1\nb 1 2 2 1 2\nc 1 1 2 2 2\n",
}
LAW = 'length = { form = "normal", mean = 50, sd = 5 }'
MALES = f'node = "Lake", group = "male", {LAW}'
KM = 'distance = [{ name = "km", matrix = [[0, inf], [1, 0]] }]'
WITH_FILES = [
    'nodes = { file = "nodes.csv", strict = true }',
    'initial = [{ file = "fish.csv", unit = "mm", bin_width = 10, columns = { length = "TL" } }]',
    'initial = [{ file = "fish.csv", unit = "MM", count = "10", where = { day = 2020-05-01 } }]',
    'release = [{ file = "fish.csv", unit = "mm", count = 1e3, where = { sex = ["F", "M"] } }]',
    f'release = [{{ by_year = "years.csv", strict = 1, {MALES} }}]',
    f'release = [{{ by_year = {{ file = "groups.csv" }}, node = "Lake", {LAW} }}]',
    'release = [{ by_year = "years.csv", file = "fish.csv", unit = "mm" }]',
    'release = [{ by_year = { file = "years.csv" }, file = "fish.csv", unit = "mm", strict = true }]',
    'life.spawning = { file = "curve.csv", unit = "cm", scale = 0.5 }',
    'life.eggs = { file = "curve.csv", form = "table" }',
    'override = [{ node = "Lake", survival = { file = "curve.csv" } }]',
    'barrier = [{ side = "Lake", passage = { file = "curve.csv" } }]',
    'capture = [{ probability = { file = "curve.csv" } }]',
    'harvest = [{ f = 1, selectivity = { file = "curve.csv" } }]',
    'harvest = [{ by_year = "years.csv", columns = { rate = "value" } }]',
    'harvest = [{ by_year = "years.csv", rate = { form = "logistic", min = 0, midpoint = 9, slope = -2 } }]',
    'mortality = [{ by_year = { file = "years.csv" }, rate = { scale = 2 } }]',
    'change = [{ key = "life.spawning", by_year = "years.csv", last_year = 1 }]',
    'change = [{ key = "life.spawning", value = { file = "curve.csv" } }]',
    'move = [{ file = "routes.csv", probability = { scale = 2 }, survival = { file = "curve.csv" } }]',
    'distance = [{ name = "km", file = "matrix.csv", transpose = true }]',
    f'{KM}\ndisperse = [{{ distance = "km", kernel = "random", probability = {{ file = "curve.csv" }} }}]',
    f'{KM}\nhoming = [{{ distance = "km", kernel = "random", stray = {{ file = "curve.csv" }} }}]',
    'environment.recruitment = { file = "years.csv" }',
    'environment.year_effects = { file = "years.csv", resample = true }',
    'uncertain = [{ file = "draws.csv", columns = { life.survival.max = "phi" } }]',
    'uncertain = [{ file = ["draws.csv"], columns = { "life.spawning" = "phi" } }]',
    'genetics.source = [{ frequencies = { file = "alleles.csv" } }]',
    'genetics.source = [{ genotypes = { file = "genes.csv", populations = { north = "Lake", south = "Inlet" } } }]',
    'genetics.source = [{ genotypes = { file = "genes.str", loci = 2 } }]',
]
UNUSUAL = [
    "years = 2.0",
    'nodes = "Lake"',
    'parameters = { surv.int = 1, "b.1" = "surv.int", N.max = 2, "größe" = 3, file = "1" }',
    'parameters.a.b = 1\noverride = [{ node = "Lake", parameters.a.b = 2 }]',
    'override = [{ group = "male", spawning = { scale = 0.5 }, growth = { sd = 2 } }]',
    "environment.year_effects.values = { surv.year = [1, 2] }",
    "uncertain = [{ values = { life.survival.max = [0.7, 0.8] } }]",
    'life.spawning = { form = "formula", text = "0.5", scale = 0.5 }',
    'life.recruit_length = { form = "normal", mean = "20", sd = 0 }',
    'life.capacity = { form = "packing", k = 90, lengths = [20, 40], version = 3 }',
    f'{KM}\nmates = [{{ distance = "km", kernel = "linear", threshold = "50%" }}]',
]
SLIPS = [
    "yeers = 2",
    "years = 2.5",
    'years = "2"',
    "years = 0",
    "format = 2",
    "nodes = []",
    "length = { min = 0, max = 200 }",
    "mesh.points = 1",
    'mesh.rule = "middle"',
    'harvest = { rate = "0.1" }',
    "life.survival = 80",
    "life.survival = true",
    "life.eggs = -1",
    "life.survival = { max = 0.5 }",
    'life.survival = { form = "logistc", min = 0, max = 1, midpoint = 40, slope = -5 }',
    'life.survival = { form = "logistic", min = 0, max = 1, midpoint = 40 }',
    'life.survival = { form = "logit", intercept = 0, slope = 0, midpoint = 40 }',
    'life.survival = { form = "per_weight", rate = 1 }',
    'life.growth = { form = "walford", asymptote = 120, rate = 1.2, sd = 5 }',
    'life.growth = { form = "walford", asymptote = 120, rate = 0.2, sd = "5" }',
    'life.growth = "non"',
    'life.brood = "poison"',
    "life.selfing = 2",
    'life.capacity = { form = "packing", k = 90, lengths = [20, 40], version = 2 }',
    'life.capacity = { form = "packing", k = 90, lengths = [20, 40], version = "3" }',
    'life.capacity = { form = "packing", k = 90, lengths = [20, 40], version = true }',
    'life.density = { form = "exponential", on = "age1", a = 1, b = 1 }',
    'life.recruit_length = { form = "normal", mean = 20, sd = 1e-9 }',
    'life.recruit_length = { form = "lognormal", median = 20, sd = 4 }',
    'life.recruit_length = { form = "mixture", shares = [1], laws = [{ form = "gamma", mean = 9, sd = -1 }] }',
    'life.recruit_length = { form = "mixture", shares = [2], laws = [{ form = "gamma", mean = 9, sd = 1 }] }',
    'override = [{ node = "Lake", survival = { mx = 0.5 } }]',
    'override = [{ node = "Lake", survival = { midpoint = -1 } }]',
    'override = [{ node = "Lake", growth = { rate = 0.1, k = 0.1 } }]',
    'override = [{ group = ["male", "females"], spawning = 0 }]',
    'parameters.a = 1\noverride = [{ parameters.a = "2" }]',
    "parameters.a.b = true",
    'parameters."a b" = 1',
    "totals.adults = { summ = 1 }",
    'initial = [{ state = "stabel" }]',
    'initial = [{ state = "stable", group = "male" }]',
    f"initial = [{{ count = 1.5, {MALES} }}]",
    f"initial = [{{ count = 1, age = 1001, {MALES} }}]",
    f'initial = [{{ count = 1, age = "from_lenght", {MALES} }}]',
    'move = [{ origin = "Lake", to = "Inlet", probability = 0.1 }]',
    "harvest = [{ first_year = 1 }]",
    "harvest = [{ rate = 20 }]",
    "harvest = [{ rate = 0.1, f = 0.1 }]",
    "harvest = [{ f = 0.1, max_f = 2 }]",
    "harvest = [{ quota = { fish = -1 } }]",
    "harvest = [{ rate = 0.1, when = true }]",
    f'{KM}\nmates = [{{ distance = "km", kernel = "linear", threshold = "50" }}]',
    'distance = [{ name = "km", matrix = [[0, -1], [1, 0]] }]',
    'environment.vary = [{ key = "life.eggs" }]',
    'environment.recruitment = { form = "beta", a = 1, b = 1, autocorrelation = 1 }',
    'environment.correlation = [{ between = ["recruitment"], value = 0 }]',
    'genetics.loci = [{ name = "A", alleles = [1, 1000] }]',
    'uncertain = [{ key = "life.eggs", distribution = { form = "normal", mean = 2, sd = 0 } }]',
    'uncertain = [{ key = "life.eggs" }]',
    'nodes = { file = "nodes.csv", sheets = "a" }',
    'life.spawning = { file = "curve.csv", where = "a" }',
    'life.growth = { file = "curve.csv" }',
    f'initial = [{{ file = "fish.csv", unit = "mm", {LAW} }}]',
    f'initial = [{{ sheet = "a", count = 1, {MALES} }}]',
    f'release = [{{ by_year = "years.csv", count = 1, {MALES} }}]',
    'harvest = [{ by_year = "years.csv", rate = 0.1 }]',
    'move = [{ file = "routes.csv", to = "Lake" }]',
    'distance = [{ name = "km", file = "matrix.csv", transpose = "yes" }]',
    'genetics.source = [{ frequencies = { file = "alleles.csv", loci = 2 } }]',
]
# The keys of these tables are the user's own, and a change's value is checked only when it is made.
FREE = {"parameters", "totals", "values", "value"}


def faults(keys):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(keys)]


def with_base(text):
    base = tomllib.loads(BASE)
    own = tomllib.loads(text)
    return base | own | {"life": base["life"] | own.get("life", {})}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Load BASE beside TABLES, with the keys of a text in place of its own."""
    folder = tmp_path_factory.mktemp("tables")
    for name, table in TABLES.items():
        (folder / name).write_text(table)
    (folder / "empty.toml").write_text("")
    return lambda text: ibmcarp.load(folder / "empty.toml", changes=with_base(text))


def parts(value, path=()):
    """Yield each table within a value, with the way to it."""
    if isinstance(value, dict):
        yield path, value
        for key, item in value.items():
            yield from parts(item, (*path, key))
    elif isinstance(value, list):
        for position, item in enumerate(value):
            yield from parts(item, (*path, position))


def test_the_shipped_file_is_up_to_date():
    is_same = SHIPPED.read_text(encoding="utf-8") == json_schema.text()
    assert is_same, f"{SHIPPED.name} is out of date. Run: python -m validation.json_schema"


def test_it_is_a_schema_of_draft_7_whose_references_stand_alone():
    Draft7Validator.check_schema(SCHEMA)
    for _, part in parts(SCHEMA):
        if "$ref" in part:
            assert len(part) == 1
            assert part["$ref"].removeprefix("#/definitions/") in SCHEMA["definitions"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_accepts_the_projects_scenarios(path):
    assert faults(tomllib.loads(path.read_text(encoding="utf-8"))) == []


def test_it_accepts_the_scenarios_of_the_manual():
    blocks = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text(encoding="utf-8")
        blocks += re.findall(r"^```toml\n(format.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert len(blocks) > 5
    for block in blocks:
        assert faults(tomllib.loads(block)) == []


@pytest.mark.parametrize("seed", range(24))
def test_it_accepts_generated_scenarios(seed):
    keys = generate_keys(seed)
    assert faults(keys) == []
    assert faults(ibmcarp.Scenario(**keys).to_dict()) == []


@pytest.mark.parametrize("text", WITH_FILES + UNUSUAL)
def test_it_accepts_what_load_accepts(text, load):
    load(text)
    assert faults(with_base(text)) == []


@pytest.mark.parametrize("text", SLIPS)
def test_it_refuses_what_load_refuses(text, load):
    with pytest.raises(ibmcarp.ScenarioError):
        load(text)
    assert not VALIDATOR.is_valid(with_base(text))


@pytest.mark.parametrize("seed", range(24))
def test_it_finds_a_misspelt_key_or_form_at_any_depth(seed):
    draw = random.Random(seed)
    valid = generate_keys(seed)
    by_depth = {}
    for path, table in parts(valid):
        if table and FREE.isdisjoint(path):
            by_depth.setdefault(len(path), []).append(path)
    for paths in by_depth.values():
        path = draw.choice(paths)
        keys = copy.deepcopy(valid)
        table = dict(parts(keys))[path]
        key = draw.choice(list(table))
        if key == "form" and draw.random() < 0.7:
            table[key] += "x"
        else:
            table[key + "x"] = table.pop(key)
        if path:  # The other tables only take time.
            keys = with_base("") | {path[0]: keys[path[0]]}
        assert not VALIDATOR.is_valid(keys), (path, key)


def test_every_key_has_a_description():
    seen = 0
    for path, part in parts(SCHEMA):
        if "if" in path or path[-1:] == ("properties",):
            continue
        for key, value in part.get("properties", {}).items():
            if "$ref" in value:
                value = SCHEMA["definitions"][value["$ref"].rpartition("/")[2]]
            assert value["description"].endswith("."), (path, key)
            seen += 1
    assert seen > 500


def test_a_description_gives_the_words_limits_and_default():
    assert (
        models.table_of(models.Genetics)
        .keys["alleles"]["description"]
        .endswith("Numbers: whole, at least 2, at most 255. Default: 10.")
    )
    assert (
        models.table_of(models.controls.Barrier)
        .keys["direction"]["description"]
        .endswith('Words: "both", "in", "out". Default: "both".')
    )


def test_a_new_key_needs_a_description():
    class Otter(Part):
        appetite: float

    with pytest.raises(LookupError, match=r"Otter\.appetite has no description"):
        models.table_of(Otter)


def test_every_description_is_used():
    text = json.dumps(SCHEMA)
    for heading, sentences in descriptions.SENTENCES.items():
        for key, sentence in sentences.items():
            assert json.dumps(sentence)[1:-1] in text, f"{heading}.{key}"


def test_it_has_every_key_that_a_reader_takes_from_an_entry():
    taken = {key for keys in _READERS.values() for key in keys}
    for path in (ROOT / "ibmcarp/formats").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        taken.update(re.findall(r'\b(?:entry|link)\.pop\("(\w+)"', source))
    known = {key for _, part in parts(SCHEMA) for key in part.get("properties", ())}
    assert {"bin_width", "populations"} < taken
    assert taken <= known, f"Add these to {links.__name__}: {taken - known}"


def test_the_command_writes_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = Typer()
    app.command()(schema)

    def run(*words):
        return CliRunner().invoke(app, words, catch_exceptions=False)

    assert "\n#:schema ./ibmcarp.schema.json\n" in run().stdout
    assert json.loads(Path("ibmcarp.schema.json").read_text()) == SCHEMA
    again = run()
    assert again.exit_code != 0
    assert "add --force" in again.stderr
    assert run("--force").exit_code == 0
    assert "#:schema ./keys.json\n" in run("--out", "my carp/keys.json").stdout
    assert Path("my carp/keys.json").is_file()
    assert "no blanks" in run("--out", "my keys.json").stderr


def test_the_command_loads_no_heavy_package_until_it_runs():
    code = "import sys, ibmcarp.cli.schema; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert run_python("-c", code).stdout.strip() == "set()"
