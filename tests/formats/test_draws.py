"""Tables of draws, as samplers write them."""

import openpyxl
import pytest

import ibmcarp
from ibmcarp.errors import InputError
from ipmref import ScenarioError
from tests.helpers import scenario_file

STAN = """\
# model = carp
lp__,accept_stat__,phi,b.1,sigma
-9,0.1,0.01,9,1
# Adaptation terminated
# Step size = 0.8
-3,0.9,0.7,0.11,1
-4,0.8,0.8,0.12,1
#  Elapsed Time: 0.1 seconds
"""
R = '"","b[1]","deviance","phi"\n"1",0.11,31.5,0.7\n"2",0.12,30.1,0.8\n'


@pytest.mark.parametrize("text", [STAN, R], ids=["stan", "r"])
def test_a_samplers_file_is_read_without_its_warm_up_and_its_own_columns(text, tmp_path):
    (tmp_path / "draws.csv").write_text(text)
    life = {"survival": "phi", "egg_survival": "b.1"}
    keys = {"parameters": {"phi": 0.75, "b.1": 0.11}, "uncertain": [{"file": "draws.csv"}]}
    (entry,) = ibmcarp.load(scenario_file(tmp_path, life, **keys)).uncertain
    assert dict(entry.values) == {"parameters.phi": (0.7, 0.8), "parameters.b.1": (0.11, 0.12)}


def test_a_warm_up_is_left_out_of_a_file_that_was_saved_as_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for line in STAN.splitlines():
        workbook.active.append(line.split(","))
    workbook.save(tmp_path / "draws.xlsx")
    keys = {"parameters": {"phi": 0.75}, "uncertain": [{"file": "draws.xlsx"}]}
    (entry,) = ibmcarp.load(scenario_file(tmp_path, {"survival": "phi"}, **keys)).uncertain
    assert dict(entry.values) == {"parameters.phi": (0.7, 0.8)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpha,beta\n1,2\n", "no heading is a key"),
        ("life.survival,log_weight\n0.5,-1\n", "have weights"),
        ("life.survival,life.eggs\n0.5,3\nNA,4\n", "row 3|line 3"),
        ("life.survival,weights\n0.5,1\n", "have weights"),
        ("# method = optimize\nlp__,life.survival\n-3,0.5\n", "not from one of Stan's samplers"),
        (",life.survival\nmean,0.5\nsd,0.1\n", "has a summary"),
        ("life.survival,note\n0.5,\n0.6,\n0.07,sd\n", "summary in row 4"),
        ('"life.survival" "h"\n"1" 0.5 0.1\n', "spaces between its columns"),
        ("id,life.survival\n1,0.5\n2,0.6\nSt. dev.,0.07\n", "summary in row 4"),
        ("id,life.survival\nAverage:,0.55\n1,0.5\n2,0.6\n", "summary in row 2"),
        ("life.survival\n0.5\n1.5\n", "whose draw 2 is 1.5"),
        ("draw,site,life.survival\n1,a,0.5\n1,b,0.6\n", "a draw has several rows"),
        ("life.survival,p\n0.5,1\n#DIV/0!,1\n", "row 3.*is not a number"),
        ("life.survival,Weight\n0.5,1\n", "have weights"),
        ("id,life.survival\n1,0.5\n2,0.6\nSD,0.1\n", "summary in row 4"),
        ("life.weight.intercept\n-4\n-999\n", "row 3.*code for a missing value"),
        (".draw,site,life.survival\n1,1,0.5\n1,2,0.6\n", "a draw has several rows"),
        ("# num_warmup = 9\n# save_warmup = 1\nlp__,life.survival\n-3,0.5\n", "only the sampler's"),
        ("lp__,life.survival\n" + "-9,0.1\n# Adaptation terminated\n-3,0.5\n" * 2, "joins chains"),
    ],
)
def test_draws_that_cannot_be_used_are_refused(text, message, tmp_path):
    (tmp_path / "draws.csv").write_text(text)
    with pytest.raises((InputError, ScenarioError), match=message):
        ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}]))


def test_a_heading_that_is_nearly_a_parameter_gets_a_warning(tmp_path):
    (tmp_path / "draws.csv").write_text("life.survival,Egg S\n0.5,0.1\n0.6,0.2\n")
    keys = {"parameters": {"egg_s": 0.1}, "uncertain": [{"file": "draws.csv"}]}
    scenario = ibmcarp.load(scenario_file(tmp_path, {"egg_survival": "egg_s"}, **keys))
    assert any('"Egg S" is not used, and egg_s is not drawn' in note for note in scenario.notes)


def test_a_heading_that_is_nearly_a_key_gets_a_warning(tmp_path):
    (tmp_path / "draws.csv").write_text("life.survival,Life.Egg Survival\n0.5,0.1\n0.6,0.2\n")
    scenario = ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}]))
    assert any("If it is life.egg_survival, rename it" in note for note in scenario.notes)


@pytest.mark.parametrize(
    "text",
    [
        "Posterior,\n,\nchain,life.survival\n1,0.5\n1,0.6\n",
        "Posterior\nchain;life.survival\n1;0,5\n1;0,6\n",
        "warmup,life.survival\nTRUE,0.1\nFALSE,0.5\nFALSE,0.6\n",
        "iter,other,life.survival\n1,7,0.5\n1,7,0.6\n",
        "life.survival\n0,5\n0,6\n",
        '"life.survival"\n"1"\t0.5\n"2"\t0.6\n',
    ],
)
def test_the_draws_are_told_from_what_is_around_them(text, tmp_path):
    (tmp_path / "draws.csv").write_text(text)
    (entry,) = ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}])).uncertain
    assert dict(entry.values) == {"life.survival": (0.5, 0.6)}


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ("num_warmup = 3;save_warmup = true;thin = 2", (0.3, 0.4)),
        ("warmup=1;save_warmup=1", (0.2, 0.3, 0.4)),
        ("num_warmup = 3;save_warmup = 0 (Default)", (0.1, 0.2, 0.3, 0.4)),
        ("num_warmup = 3;save_warmup = 1;algorithm = fixed_param", (0.1, 0.2, 0.3, 0.4)),
    ],
)
def test_a_warm_up_with_no_marked_end_is_found_from_the_settings(settings, kept, tmp_path):
    comments = "".join(f"#   {setting}\n" for setting in settings.split(";"))
    (tmp_path / "draws.csv").write_text(
        comments + "lp__,life.survival\n0,0.1\n0,0.2\n0,0.3\n0,0.4\n"
    )
    (entry,) = ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}])).uncertain
    assert entry.values["life.survival"] == kept


@pytest.mark.parametrize(
    ("header", "links", "message"),
    [
        ("b[2],p", [{"columns": {"b1": "b[1]"}}], "there is no column"),
        ("log(M),p", [{"columns": {"b1": "log"}}], "there is no column"),
        ("m,p", [{"columns": {"b1": "M"}}], "there is no column"),
        ("b[0],b[1]", [{}], "count from 0"),
        ("p,q", [{"columns": {"b1": "p"}}, {"columns": {"b2": "q"}}], "named twice"),
    ],
)
def test_a_column_is_never_taken_for_another(header, links, message, tmp_path):
    (tmp_path / "draws.csv").write_text(f"{header}\n0.5,0.6\n0.6,0.7\n")
    uncertain = [{"file": "draws.csv"} | link for link in links]
    keys = {"parameters": {"b1": 0.5, "b2": 0.6}, "uncertain": uncertain}
    with pytest.raises(ScenarioError, match=message):
        ibmcarp.load(scenario_file(tmp_path, {"survival": "b1 * b2"}, **keys))


@pytest.mark.parametrize(("gap", "is_doubted"), [("\n", True), ("", False), ("# chain 2\n", False)])
def test_a_few_rows_under_a_blank_one_get_a_warning(gap, is_doubted, tmp_path):
    (tmp_path / "draws.csv").write_text("life.survival,p\n" + "0.5,1\n" * 100 + gap + "0.07,1\n")
    scenario = ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}]))
    assert any("stand apart" in note for note in scenario.notes) == is_doubted


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# life.survival,p", "0.5,1"),
        ("#,life.survival", "1,0.5"),
        ("site,life.survival", "SE,0.5"),
    ],
)
def test_a_header_can_start_with_a_hash_and_a_site_can_be_named_se(header, row, tmp_path):
    (tmp_path / "draws.csv").write_text(f"{header}\n" + f"{row}\n" * 100)
    (entry,) = ibmcarp.load(scenario_file(tmp_path, uncertain=[{"file": "draws.csv"}])).uncertain
    assert dict(entry.values) == {"life.survival": (0.5,) * 100}
