"""Another program's kernel and counts by length, and the diagnosis. That program is written here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ibmcarp
import ipmref
from ibmcarp import InputError
from ibmcarp.checking.against import against
from ibmcarp.checking.claim import read_claim
from ibmcarp.checking.diagnosis import targets
from ibmcarp.checking.diagnosis.naming import diagnosis
from ibmcarp.checking.findings import Row
from ibmcarp.checking.kernel_audit.audit import audit_kernel
from ibmcarp.checking.kernel_audit.judging import densities, kernel
from ibmcarp.checking.kernel_audit.theirs import read_kernel
from ibmcarp.formats.kernel_file import read_matrices
from tests.helpers import SHARED, needs_shared, small, stock
from validation import faults
from validation.diagnosis import table_of
from validation.published_ipms import COUNTS
from validation.windows import study_of

POINTS = 60
WIDTH = 150 / POINTS
Z = WIDTH * (np.arange(POINTS) + 0.5)
SCENARIO = small(
    {
        "survival": "plogis(-2 + 0.05 * z)",
        "growth": {"form": "normal", "mean": "20 + 0.8 * z", "sd": 6},
        "spawning": "plogis(-5 + 0.1 * z)",
        "eggs": "z / 5",
        "egg_survival": 0.25,
        "recruit_length": {"form": "normal", "mean": 30, "sd": 6},
        "mating": "none",
        "female_fraction": 1,
    },
    years=8,
    length={"unit": "cm", "min": 0, "max": 150, "eviction": "lose", "recruit_eviction": "lose"},
    mesh={"points": POINTS},
    initial=[stock("female", 100)],
)


@pytest.fixture(autouse=True)
def coarser_reference(monkeypatch):
    monkeypatch.setattr("ibmcarp.checking.projections._MOST_POINTS", 480)
    monkeypatch.setattr("ibmcarp.checking.kernel_audit.ours._FEWEST_POINTS", 300)


def script(z=Z, *, growth_first=False, mother_survives=True):
    """Return P and F."""
    survival = special.expit(-2 + 0.05 * z)
    growth = WIDTH * stats.norm.pdf(Z[:, None], 20 + 0.8 * z, 6)
    p = growth * (survival[:, None] if growth_first else survival)
    fecundity = special.expit(-5 + 0.1 * z) * z / 20 * (survival if mother_survives else 1)
    return p, WIDTH * np.outer(stats.norm.pdf(Z, 30, 6), fecundity)


P, F = script()


def projected(matrix):
    fish = stats.norm.pdf(Z, 50, 10)
    fish *= 100 / fish.sum()
    return np.array([np.linalg.matrix_power(matrix, year) @ fish for year in range(9)])


def audit(matrix, scenario=SCENARIO):
    study = study_of(scenario, seed=1, effort=0.02)
    theirs = read_kernel(matrix, scenario)
    possible = densities(study, theirs)
    return kernel(study, theirs, possible[0], possible), study.tables["check_kernel"]


def why(table, scenario=SCENARIO):
    return diagnosis(
        targets.Counts(study_of(scenario, 1, 1), read_claim(table, scenario))
    ).row.message


def why_of_kernel(matrix, scenario=SCENARIO):
    target = targets.Kernel(study_of(scenario, 1, 1), read_kernel(matrix, scenario), "rare")
    return diagnosis(target).row.message


def totals(matrix):
    return pd.DataFrame({"year": range(9), "count": projected(matrix).sum(axis=1)})


def test_a_right_kernel_passes_and_its_parts_are_summed():
    row, table = audit([P, F])
    assert row.passed
    assert_allclose(table["converged_mass"], (P + F).sum(axis=0), rtol=2e-3)
    assert_allclose(table["individuals_mass"], table["mass"], rtol=0.1)
    assert f"{np.abs(np.linalg.eigvals(P + F)).max():.6g}" in row.message


def test_lost_mass_is_placed_and_its_effect_on_lambda_is_given():
    leaking = (P + F) * np.where((Z > 60) & (Z < 80), 0.9, 1)
    row, _ = audit(leaking)
    assert row.failed
    assert "Mass is lost at 61.2 to 78.8 cm: up to 10.0%" in row.message
    assert "gained" not in row.message
    assert f"Its lambda is {np.abs(np.linalg.eigvals(leaking)).max():.6g}" in row.message
    assert "too low" in row.message


def test_right_sums_do_not_hide_wrong_lengths():
    row, _ = audit(np.roll(P, 1, axis=0) + F)
    assert row.failed
    assert "too many or too few fish go to some lengths" in row.message


@pytest.mark.parametrize("chance", [0.3, 0.004, 1e-8])
def test_many_recruits_do_not_hide_a_dropped_route(chance):
    moves = [{"from": "a", "to": "b", "probability": f"{chance} * plogis(z - 70)"}]
    changes = {"nodes": ["a", "b"], "initial.node": "a", "life.eggs": "200 * z", "move": moves}
    seasons = [
        {"name": "spawning", "processes": ["spawn", "survive", "grow"]},
        {"name": "moving", "processes": []},
    ]
    river = SCENARIO.with_values(changes | {"season": seasons, "move.season": "moving"})
    one_node = P + 1000 * F
    leaving = chance * special.expit(Z - 70)[:, None]
    right = np.block([[(1 - leaving) * one_node, 0 * P], [leaving * one_node, one_node]])
    dropped = np.kron(np.eye(2), one_node)
    assert audit(right, river)[0].passed
    assert audit(dropped, river)[0].failed
    assert 'a dropped route, from "a" to "b"' in why_of_kernel(dropped, river)
    assert why_of_kernel(right, river).startswith("No slip is needed")


def test_many_recruits_do_not_hide_their_mothers_survival():
    fecund = SCENARIO.with_values({"life.eggs": "200 * z"})
    row, table = audit(P * np.where(Z > 70, 0.9, 1) + 1000 * F, fecund)
    assert audit(P + 1000 * F, fecund)[0].passed
    assert table["mass_gap"].abs().max() < 0.005
    assert row.failed
    assert "and ours sends" in row.message


def test_a_column_that_no_fish_reach_is_reported_and_does_not_fail():
    row, _ = audit((P + F) * np.where(Z > 145, 0.5, 1))
    assert row.passed
    assert "also off at 146 to 149 cm, where there are next to no fish" in row.message


def test_the_individuals_fail_a_kernel_that_shares_a_fault_with_our_ipm():
    with faults.survival_off_by(0.2):
        row, _ = audit(0.8 * (P + F))
    assert row.failed
    assert "in 0, and from the fates of real individuals in" in row.message


def test_nodes_are_blocks_and_density_is_taken_as_the_script_took_it():
    crowded = SCENARIO.with_values(
        {
            "nodes": ["a", "b"],
            "initial.node": "a",
            "move": [{"from": "a", "to": "b", "probability": 0.3}],
            "life.egg_survival": "0.25 / (1 + N / 70)",
        }
    )

    def blocks(in_a, in_b):
        return np.block([[0.7 * in_a, 0 * P], [0.3 * in_b, in_b]])

    rare, _ = audit(blocks(P + F, P + F), crowded)
    at_first, _ = audit(blocks(P + F / 2, P + F * 0.7), crowded)
    assert rare.passed
    assert at_first.passed
    assert "Ours was taken at the initial fish" in at_first.message


def test_a_slip_does_not_choose_the_wrong_density():
    crowded = SCENARIO.with_values({"life.egg_survival": "0.25 / (1 + N / 150)"})
    doubled = P + 2 * 0.6 * F  # It is nearer to the kernel of rare fish.
    found = audit_kernel(study_of(crowded, 1, 0.02), read_kernel(doubled, crowded))
    row, why = (one.message for one in found.rows)
    assert f"the converged one {np.abs(np.linalg.eigvals(P + 0.6 * F)).max():.3g}"[:-1] in row
    assert "Ours was taken at the initial fish" in row
    assert why.startswith("With a sex ratio of a half left out")
    assert "with next to no fish, it is reproduced with a constant factor of 1.2 " in why


@pytest.mark.parametrize(
    "write",
    [
        lambda m, f: pd.DataFrame(m).to_csv(f),
        lambda m, f: pd.DataFrame(m).to_csv(f, index=False),
        lambda m, f: pd.DataFrame(m).to_csv(f, header=False),
        lambda m, f: pd.DataFrame(m, Z, Z).to_csv(f, sep=";", decimal=","),
        lambda m, f: pd.DataFrame(m).add_prefix("V").to_csv(f, sep=" ", index_label=False),
        lambda m, f: pd.DataFrame(m).add_prefix("V").to_parquet(f),
        lambda m, f: pd.DataFrame(m, np.tile(Z[:30], 2), np.tile(Z[:30], 2)).to_csv(f),
        lambda m, f: np.savetxt(f, m),
        lambda m, f: np.savetxt(f, m, delimiter=","),
    ],
)
def test_a_matrix_is_read_however_it_was_written(write, tmp_path):
    write(P, tmp_path / "k.csv")
    assert_allclose(read_matrices(tmp_path / "k.csv")[0].values, P, rtol=1e-15)


@pytest.mark.parametrize(
    ("matrix", "said"),
    [
        (P[:50, :50], r"has 50 rows.*--set mesh.points=50"),
        (P[1:], "not a square array"),
        (pd.DataFrame(P[1:]), "59 rows and 60 columns"),
        (pd.DataFrame(P).mask(P[7, 3] == P), "row 8, column 4: the value is missing"),
        (P - 0.01, r"Give numbers from 0 up"),
        (0 * P, "is 0 throughout"),
        ([], "kernel is empty"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, said):
    with pytest.raises(InputError, match=said):
        ibmcarp.check(SCENARIO, kernel=matrix)


def test_the_command_audits_files_and_draws_them(cli, pictures, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO.to_toml())
    pd.DataFrame(P).to_csv("P.csv")
    pd.DataFrame(F * WIDTH).to_csv("F.csv")
    done = cli(
        "check", "s.toml", "--kernel", "P.csv", "--kernel", "F.csv", "--effort", 0.005, "--out", "o"
    )
    checks = ibmcarp.read("o").checks
    assert done.exit_code == 1
    assert checks["check"].tolist()[-2:] == ["kernel", "diagnosis"]
    assert "the recruits multiplied by the mesh width (2.5) once too often" in done.stdout
    assert "Your kernel" in (tmp_path / "o" / "report.html").read_text(encoding="utf-8")


SLIPS = {
    "mesh width (2.5) missing from the whole kernel": (P + F) / WIDTH,
    "a transposed kernel": (P + F).T,
    "lower edges in place of their midpoints, for this year's": sum(script(Z - WIDTH / 2)),
    "growth before survival": sum(script(growth_first=True)),
    "fecundity without the mother's survival": sum(script(mother_survives=False)),
    "a sex ratio of a half left out": P + 2 * F,
    "a constant factor of 0.9 on survival": 0.9 * P + 0.9 * F,
    "a constant factor of 1.3 on the recruits": P + 1.3 * F,
    "a constant factor of 0.77 on the recruits": P + 0.77 * F,
    "a constant factor of 10 on the recruits": P + 10 * F,
    "a transposed survival kernel P": P.T + F,
    "a transposed fecundity kernel F": P + F.T,
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_is_named_from_counts_and_from_the_kernel(words):
    for message in (why(totals(SLIPS[words])), why_of_kernel(SLIPS[words])):
        assert words in message
        assert "(2)" not in message
        assert "reproduces all" in message


@pytest.mark.parametrize(("end", "first_large"), [("largest length", 0), ("nearer end", 30)])
def test_columns_that_are_topped_up_are_named(end, first_large):
    growth = WIDTH * stats.norm.pdf(Z[:, None], -5 + 1.1 * Z, 6)
    rows = np.where(np.arange(POINTS) < first_large, 0, POINTS - 1)
    growth[rows, np.arange(POINTS)] += 1 - growth.sum(axis=0)
    matrix = growth * special.expit(-2 + 0.05 * Z) + F
    message = why_of_kernel(matrix, SCENARIO.with_values({"life.growth.mean": "-5 + 1.1 * z"}))
    assert f"lacks is put at the {end}, our IPM reproduces" in message


def test_a_pair_is_named_from_rounded_counts():
    p, f = script(growth_first=True)
    message = why(totals(p + 2 * f).round(1))
    assert "growth before survival" in message
    assert "sex ratio of a half left out" in message


def test_a_slip_is_named_beside_a_factor():
    p, f = script(growth_first=True)
    for message in (why(totals(p + 0.8 * f)), why_of_kernel(p + 0.8 * f)):  # 0.8 is also 2 / WIDTH.
        assert "(1) growth before survival and (2) a constant factor of 0.8 on the rec" in message


def test_growth_with_no_spread_can_be_split_between_two_cells():
    scenario = SCENARIO.with_values({"life.growth.sd": 0})
    survival = special.expit(-2 + 0.05 * Z)

    def split(grown):
        return (1 - np.abs(Z[:, None] - grown) / WIDTH).clip(0) * survival

    assert audit(split(20 + 0.8 * Z) + F, scenario)[0].passed
    assert audit(split(20 + 0.8 * Z + 2 * WIDTH) + F, scenario)[0].failed
    assert audit(0.98 * split(20 + 0.8 * Z) + F, scenario)[0].failed


def test_one_rounded_row_names_no_slip():
    assert "too few to fit a factor" in why(pd.DataFrame({"year": [8], "count": [731]}))


def test_a_slip_that_fits_one_rounded_row_could_be_chance():
    table = totals(sum(script(growth_first=True)))
    assert "but that could be chance" in why(table.query("year == 2").round())
    assert "With growth before survival, our" in why(table.round())


def test_a_rounded_kernel_fails_for_its_rounding_and_a_slip_in_it_is_still_named():
    assert audit((P + F).round(3))[0].failed
    assert "rounding is the cause" in why_of_kernel((P + F).round(3))
    assert "With growth before survival, our" in why_of_kernel(
        sum(script(growth_first=True)).round(3)
    )


def test_a_total_that_is_reported_wrongly_is_named():
    densities = totals(P + F).eval("count = count / @WIDTH")
    assert "With densities that are reported without the mesh width" in why(densities)
    two_sexes = SCENARIO.with_values({"life.female_fraction": 0.5})
    assert "With counts of the females alone" in why(totals(P + F / 2), two_sexes)


def test_the_kernel_of_a_later_year_is_named():
    fished = SCENARIO.with_values({"harvest": [{"rate": 0.2, "first_year": 3}]})
    assert "in force, which starts only in year 3" in why_of_kernel(0.8 * (P + F), fished)


def test_a_failure_by_the_individuals_alone_is_a_failure():
    assert Row("against", np.float64(2) <= 1, 2, 1, "").failed


def test_no_slip_is_named_if_none_fits(monkeypatch):
    monkeypatch.setattr("ibmcarp.checking.diagnosis.search._MOST_TRIES", 600)
    table = totals(P + F)
    table.loc[4, "count"] *= 1.1
    assert why(table).startswith("None of the known slips reproduces")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"harvest.first_year": 3, "harvest.last_year": 5}, "harvest[0] a year late"),
        ({"move[5]": None}, 'a dropped route, from "Pool 2" to "Pool 4"'),
    ],
)
def test_a_slip_in_a_network_is_named(changes, words):
    short = {"years": 7, "mesh.points": 60, "harvest.first_year": 2, "harvest.last_year": 4}
    river = ibmcarp.load("river-harvest", changes=short)
    theirs = ipmref.project(river.with_values(changes))
    assert f"With {words}, our IPM reproduces" in why(
        table_of(theirs.counts, river, theirs.groups), river
    )


def test_the_lost_large_pike_are_found():
    table = pd.DataFrame({"year": range(21), "count": COUNTS["pike_ipmr_midpoint"]})
    message = why(table, ibmcarp.load("pike"))
    assert "the midpoint rule" in message
    assert "those large fish are lost" in message


@needs_shared
def test_the_mesh_width_is_found_in_the_usgs_output():
    tables = [
        SHARED / "reference" / "usgs" / "inputs" / f"river_{name}_Scn_0.csv"
        for name in ("Network", "Nodes", "groups")
    ]
    with pytest.warns(UserWarning, match="."):
        as_run = ibmcarp.import_usgs(tables, as_published=True)
    output = SHARED / "reference" / "usgs" / "outputs" / "groups_river_Scn_0_noH.csv"
    message = why(output, as_run.with_values({"life.egg_survival": 3e-4}))
    assert "the recruits multiplied by the mesh width (2.239) once too often" in message


def by_length(fish):
    years = np.arange(len(fish)).repeat(POINTS)
    return pd.DataFrame({"year": years, "length": np.tile(Z, len(fish)), "count": fish.ravel()})


def judged(table, scenario=SCENARIO):
    study = study_of(scenario, 1, 1)
    return against(study, None, read_claim(table, scenario), ipm_is_sound=True).row


def test_counts_by_length_are_judged_by_class():
    right = by_length(projected(P + F))
    shifted = by_length(np.roll(projected(P + F), 2, axis=1))  # The totals are right.
    ends = right.assign(lower=right["length"] - WIDTH / 2, upper=right["length"] + WIDTH / 2)
    cut = right.assign(length=pd.cut(right["length"], [0, 33, 47, 80, np.inf]).astype(str))
    for table in (
        right,
        ends.drop(columns="length"),
        cut.groupby(["year", "length"]).sum().reset_index(),
    ):
        assert judged(table).passed
    assert " cm in all nodes: it has" in judged(shifted).message
    assert "reported without the mesh width" in why(by_length(projected(P + F) / WIDTH))


def test_classes_that_cut_cells_hide_no_error():
    right = by_length(projected(P + F))
    right["length"] = pd.cut(right["length"], np.arange(0, 157, 6)).astype(str)
    right = right.groupby(["year", "length"]).sum().reset_index()
    wrong = right.copy()
    wrong.loc[wrong["length"] == "(24, 30]", "count"] *= 1.05
    assert judged(right).passed
    assert judged(wrong).failed


def test_many_recruits_do_not_hide_a_few_adults():
    fecund = SCENARIO.with_values({"life.eggs": "2000 * z", "years": 1})
    fish = projected(P + 1e4 * F)[:2]
    assert judged(by_length(fish), fecund).passed
    fish[1, Z > 70] *= 0.8
    assert judged(by_length(fish), fecund).failed


def test_a_column_of_mean_lengths_is_not_a_class():
    assert judged(totals(P + F).assign(length=np.arange(9) + 50)).passed


def test_points_that_are_labelled_by_their_lower_edges_fail():
    table = by_length(projected(P + F)).eval("length = length - @WIDTH / 2")
    assert judged(table).failed
    assert why(table).startswith("With lengths that are the classes' lower ends")


def test_a_slip_is_named_in_classes_that_share_cells():
    edges = np.arange(0, 157, 6)
    below = ((edges - (Z[:, None] - WIDTH / 2)) / WIDTH).clip(0, 1)
    counts = projected(P + 2 * F) @ np.diff(below, axis=1)
    rows = pd.MultiIndex.from_product([range(9), edges[:-1]], names=["year", "lower"])
    table = pd.DataFrame({"count": counts.ravel()}, rows).reset_index()
    assert why(table).startswith("With a sex ratio of a half left out")


def test_a_slip_that_leaves_no_males_does_not_explain_males():
    two_sexes = SCENARIO.with_values({"life.female_fraction": 0.5})
    females = by_length(projected(P + F)).assign(group="female")
    no_males = pd.concat([females, females.assign(group="male", count=0)])
    as_many = pd.concat([females, females.assign(group="male")])
    assert "every recruit is female, our IPM reproduces" in why(no_males, two_sexes)
    target = targets.Counts(study_of(two_sexes, 1, 1), read_claim(as_many, two_sexes))
    (slip,) = (one for one in target.slips() if "every recruit is female" in one.words)
    assert target.gaps([slip]).max() > 1


def test_a_factor_is_found_beyond_a_hill_of_crowding():
    changes = {"years": 25, "mesh.points": 120, "release.count": 300}
    changes |= {"release.first_year": 5, "release.last_year": 12}
    carp = ibmcarp.load("grass-carp-yy", changes=changes)
    theirs = ipmref.project(
        carp.with_values({"life.survival.min": 0.07, "life.survival.max": 0.63})
    )
    message = why(table_of(theirs.counts, carp, theirs.groups), carp)
    assert "With a constant factor of 0.7 on survival, our IPM reproduces" in message
