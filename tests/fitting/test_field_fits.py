"""`fit` on tables as biologists keep them, and on small samples."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ibmcarp
from ibmcarp import InputError
from tests.helpers import FALSE_ALARM, SHARED, needs_shared
from validation import small_samples

pytestmark = pytest.mark.filterwarnings("ignore::ibmcarp.errors.InputWarning")

LENGTHS = np.array([310, 440, 520, 680, 750, 900])
WEIGHTS = np.array([620, 1700, 2500, 5700, 7200, 12400])
LINE = stats.linregress(np.log10(LENGTHS), np.log10(WEIGHTS))
ROWS = "".join(f"{length},{weight}\n" for length, weight in zip(LENGTHS, WEIGHTS, strict=True))
DAYS = np.array([200, 410, 365, 800, 1100, 250, 730, 500])
RELEASED = np.array([300, 350, 420, 280, 500, 610, 330, 560])
RECAPTURED = 800 + (RELEASED - 800) * np.exp(-0.3 * DAYS / 365.25) + [2, -3, 1, 4, -2, -1, 0, 1]
MATURITY = pd.DataFrame(
    {"length": [25, 30, 35, 40, 45, 50, 55], "mature": [0, 1, 4, 9, 15, 19, 20], "trials": 20}
)


@pytest.fixture
def fit(tmp_path):
    def of_text(kind, text, **options):
        path = tmp_path / "t.csv"
        if isinstance(text, pd.DataFrame):
            text = text.to_csv(index=False)
        path.write_text(text)
        return ibmcarp.fit(kind, path, **options)

    return of_text


def rows(found):
    tables = [table for table in (found.parameters, found.derived) if len(table)]
    return pd.concat(tables).set_index("parameter")


def value(found, name):
    return rows(found)["estimate"][name]


@pytest.mark.parametrize(
    "header", ["TL_mm,Wt_g", "len,w", "Total Length (mm),Mass [g]", "tl.mm,WGT"]
)
def test_headings_of_agencies(fit, header):
    found = fit("weight", f"{header}\n{ROWS}")
    assert value(found, "slope") == pytest.approx(LINE.slope)
    length_heading, _ = header.split(",")
    assert f'"{length_heading}" as length' in found.readings[0]


@pytest.mark.parametrize(
    ("below", "said"),
    [
        (f"{LENGTHS.sum()},{WEIGHTS.sum()}\n", "1 row left out as a total or mean: row 8"),
        ("Mean,5020\n\nCollected by boat,\n", "1 row left out as a note: row 10"),
        ("500,NA\n,300\n", '1 row left out for no value in "weight": row 8'),
    ],
)
def test_rows_that_are_no_fish_are_left_out_and_counted(fit, below, said):
    found = fit("weight", f"length,weight\n{ROWS}{below}")
    assert value(found, "slope") == pytest.approx(LINE.slope)
    assert said in found.readings[0]
    with pytest.raises(InputError, match="strict refuses"):
        fit("weight", f"length,weight\n{ROWS}{below}", strict=True)


@given(st.lists(st.sampled_from(["fish", "no length", "no weight", "other"]), max_size=10))
def test_every_row_is_used_or_accounted_for(kinds):
    cells = {
        "fish": ["carp", 400, 1300],
        "no length": ["carp", None, 1300],
        "no weight": ["carp", 400, None],
        "other": ["shad", 200, 80],
    }
    table = [["carp", *fish] for fish in zip(LENGTHS, WEIGHTS, strict=True)]
    table += [cells[kind] for kind in kinds]
    data = pd.DataFrame(table, columns=["species", "length", "weight"])
    found = ibmcarp.fit("weight", data, where={"species": "Carp"})
    assert len(found.data) == 6 + kinds.count("fish")
    assert f"{len(table)} rows" in found.readings[0]
    for name in ("length", "weight"):
        count = kinds.count(f"no {name}")
        noun = "rows" if count > 1 else "row"
        said = f'{count} {noun} left out for no value in "{name}"'
        assert (said in found.readings[0]) == (count > 0)


def test_formulas_with_no_value_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [("length", "weight"), *zip(LENGTHS.tolist(), WEIGHTS.tolist(), strict=True)]:
        book.active.append(row)
    book.active.append(("=A2+1", "=B2+1"))
    book.save(tmp_path / "t.xlsx")
    assert "no stored value: row 8" in ibmcarp.fit("weight", tmp_path / "t.xlsx").readings[0]


def test_species_are_selected_or_warned_of_and_idle_numbers_are_named(fit):
    carp = pd.DataFrame({"Spp": "SVCP", "TL": LENGTHS, "Wt": WEIGHTS, "girth": LENGTHS / 2})
    both = pd.concat([carp, carp.assign(Spp="GZSD", Wt=WEIGHTS / 3)])
    assert "2 species are pooled" in fit("weight", both).notes[0]
    one = fit("weight", both, where={"Spp": "SVCP"})
    assert value(one, "intercept") == pytest.approx(LINE.intercept)
    assert 'not used: "girth"' in one.readings[0]
    assert "pooled" not in str(one)
    with pytest.raises(InputError, match=r'no row has "BHCP". Choose from: "GZSD", "SVCP"'):
        fit("weight", both, where={"Spp": "BHCP"})


def test_a_missing_column_says_how_to_name_it(cli):
    Path("t.csv").write_text(f"length,heft\n{ROWS}")
    assert "--column weight=HEADING" in cli("fit", "weight", "t.csv").output
    assert '"heft" as weight' in cli("fit", "weight", "t.csv", "--column", "weight=heft").stdout


def recaptures(**more):
    return pd.DataFrame({"length": RELEASED, "next_length": RECAPTURED} | more)


def dated(style):
    first = pd.Timestamp("2019-04-20") + pd.to_timedelta(np.arange(8), "D")
    second = first + pd.to_timedelta(DAYS, "D")
    return {"release_date": first.strftime(style), "recapture_date": second.strftime(style)}


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"dt": DAYS / 365.25}, {}),
        ({"DaysAtLarge": DAYS}, {}),
        ({"interval (months)": DAYS / 365.25 * 12}, {}),
        ({"out": DAYS}, {"columns": {"interval": "out"}, "time_unit": "days"}),
        *[(dated(style), {}) for style in ("%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y")],
    ],
)
def test_intervals_in_any_form_give_one_fit(fit, columns, options):
    in_years = fit("recaptures", recaptures(years=DAYS / 365.25))
    assert value(in_years, "K") == pytest.approx(0.3, rel=0.03)
    found = fit("recaptures", recaptures(**columns), **options)
    assert_allclose(rows(found)["estimate"], rows(in_years)["estimate"], rtol=1e-4)


def test_doubtful_times_are_refused_or_stated(fit):
    with pytest.raises(InputError, match="too long to be years"):
        fit("recaptures", recaptures(interval=DAYS))
    assert "One year between captures is assumed" in fit("recaptures", recaptures()).readings[0]
    either = recaptures(release_date="03/04/2019", recapture_date="05/06/2020")
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*--date-order dmy"):
        fit("recaptures", either)
    told = fit("recaptures", either, date_order="mdy")
    assert value(told, "K") == pytest.approx(value(fit("recaptures", recaptures(days=429)), "K"))


def test_to_unit_converts_every_length_and_a_scale_warns(fit):
    table = recaptures(days=DAYS)
    in_mm = fit("recaptures", table)
    mixed = table.rename(columns={"length": "length_mm"}).drop(columns="next_length")
    for found in (
        fit("recaptures", table, unit="mm", to_unit="cm"),
        fit("recaptures", mixed.assign(next_length_in=RECAPTURED / 25.4), to_unit="cm"),
    ):
        assert value(found, "Linf") == pytest.approx(value(in_mm, "Linf") / 10, rel=1e-5)
        assert value(found, "K") == pytest.approx(value(in_mm, "K"), rel=1e-5)
    assert "--to-unit" in fit("recaptures", table, x_scale=0.1).notes[0]
    with pytest.raises(InputError, match="no unit to convert from"):
        fit("recaptures", table, to_unit="cm")


def aged(seed=1):
    draw = small_samples.DESIGNS["one youngest fish of 55"]
    sample = draw(np.random.default_rng(seed))
    return pd.DataFrame(sample.table)


def test_ages_in_months_are_converted_and_t0_is_where_the_curve_meets_0(fit):
    fish = aged()
    in_years = fit("length-at-age", fish)
    in_months = fit(
        "length-at-age", pd.DataFrame({"age_mo": 12 * fish["age"], "tl": fish["length"]})
    )
    assert_allclose(rows(in_months)["estimate"], rows(in_years)["estimate"], rtol=1e-4)
    linf, k, t0 = in_years.derived["estimate"]
    age, length = in_years.curve.to_numpy().T
    assert_allclose(length, linf * (1 - np.exp(-k * (age - t0))))
    assert "multiplies the ages" in fit("length-at-age", fish, x_scale=0.5).notes[0]


def maturity_counts():
    return MATURITY.assign(immature=20 - MATURITY["mature"])


def maturity_tally():
    """Return a row for each length and outcome, with its count."""
    return maturity_counts().melt("length", ["mature", "immature"], "maturity", "count")


def maturity_of_each_fish():
    tally = maturity_tally()
    return tally.loc[tally.index.repeat(tally["count"]), ["length", "maturity"]]


def maturity_layouts():
    tally = maturity_tally()
    is_mature = tally["maturity"] == "mature"
    fish = maturity_of_each_fish()
    return [
        MATURITY,
        MATURITY.rename(columns={"trials": "n"}),
        maturity_counts().drop(columns="trials"),
        MATURITY.assign(mature=MATURITY["mature"] / 20),
        tally,
        tally.assign(maturity=is_mature.astype(int)).rename(columns={"count": "n"}),
        fish,
        fish.replace({"mature": "Yes", "immature": "no"}),
    ]


@pytest.mark.parametrize("table", maturity_layouts())
def test_maturity_in_any_layout_is_the_logistic_regression(fit, table):
    def deviance(line):
        level, slope = line
        chance = stats.logistic.cdf(level + slope * np.log(MATURITY["length"] / 40))
        return -stats.binom.logpmf(MATURITY["mature"], 20, chance).sum()

    level, slope = optimize.minimize(deviance, [0, 5], tol=1e-10).x
    found = fit("spawning", table, fix={"max": 1})
    wanted = 40 * np.exp((np.log([1, 19]) - level) / slope)
    assert_allclose([value(found, "L50"), value(found, "L95")], wanted, rtol=1e-5)


def test_stages_are_left_to_the_user(fit):
    fish = maturity_of_each_fish()
    staged = fish.replace({"mature": "developing"})
    with pytest.raises(InputError, match="--outcome developing=yes"):
        fit("spawning", staged)
    told = fit("spawning", staged, outcomes={"developing": True})
    assert value(told, "L50") == pytest.approx(value(fit("spawning", fish), "L50"))


def test_an_outlier_is_named_by_its_row_and_kept(fit):
    fish = aged()
    assert fit("length-at-age", fish).outliers == []
    fish.loc[30, "length"] /= 10
    found = fit("length-at-age", fish)
    assert found.outliers == [32]
    assert len(found.data) == len(fish)


def test_a_straight_line_leaves_the_asymptote_open_above(fit):
    age = np.repeat(np.arange(1, 9), 10)
    length = 100 + 25 * age + 0.5 * age**2 + np.random.default_rng(1).normal(0, 5, 80)
    found = rows(fit("length-at-age", pd.DataFrame({"age": age, "length": length})))
    assert length.max() < found["lower"]["Linf"] < found["upper"]["Linf"] == np.inf
    assert 0 == found["lower"]["K"] < found["upper"]["K"] < 0.05


def test_a_maturity_that_could_be_a_step_says_so(fit):
    lengths = np.arange(20, 60, 2)
    found = fit("spawning", pd.DataFrame({"length": lengths, "mature": lengths > 39}))
    assert "could be a step" in found.fragment
    assert rows(found)["lower"]["L50"] < 38 < 40 < rows(found)["upper"]["L50"]


def test_the_interval_of_a_line_has_satterthwaites_freedom(fit):
    x = np.c_[np.ones(6), np.log10(LENGTHS)]
    influence = np.linalg.pinv(x)
    rest = np.eye(6) - x @ influence
    weights = (influence[1] / rest.diagonal()) ** 2
    error = np.sqrt(weights @ (rest @ np.log10(WEIGHTS)) ** 2)
    roots = np.linalg.eigvalsh(rest * weights @ rest)
    half = stats.t.ppf(0.975, roots.sum() ** 2 / np.sum(roots**2)) * error
    slope = rows(fit("weight", f"length,weight\n{ROWS}")).loc["slope"]
    assert_allclose([LINE.slope - slope["lower"], slope["upper"] - LINE.slope], half, rtol=0.005)


def test_one_youngest_fish_does_not_collapse_the_intervals():
    """The planted fault is an interval of half the width."""
    samples = [small_samples.hits("one youngest fish of 55", seed) for seed in range(30)]
    least = stats.binom.ppf(FALSE_ALARM / 4, 30, 0.95)
    covered = pd.DataFrame([sample.covers for sample in samples]).sum()
    half_covered = pd.DataFrame([sample.half_covers for sample in samples]).sum()
    assert covered.min() >= least > half_covered.min()


@needs_shared
@pytest.mark.parametrize(
    ("kind", "name", "parameter", "right"),
    [
        ("recaptures", "recaptures-dt", "K", 0.317),
        ("recaptures", "recaptures-days", "K", 0.317),
        ("spawning", "maturity-count", "L50", 40.06),
        ("spawning", "maturity-n", "L50", 40.06),
        ("weight", "total-row", "slope", 2.81),
    ],
)
def test_files_that_were_once_misread(kind, name, parameter, right):
    found = ibmcarp.fit(kind, SHARED / "cases" / "files" / f"{name}.csv")
    assert value(found, parameter) == pytest.approx(right, rel=3e-3)


@pytest.mark.parametrize("heading", ["Mature (percent)", "% mature", "pct_mature"])
def test_percentages_are_not_taken_for_counts(fit, heading):
    percent = {"length": MATURITY["length"], heading: 5 * MATURITY["mature"], "n": 200}
    found = fit("spawning", pd.DataFrame(percent))
    assert value(found, "L50") == pytest.approx(value(fit("spawning", MATURITY), "L50"), rel=1e-4)
    assert "times 0.01" in found.readings[0]


def test_a_proportion_is_not_added_to_the_deaths(fit):
    table = MATURITY.assign(survival=5 * MATURITY["mature"], dead=20 - MATURITY["mature"])
    found = fit("survival", table[["length", "survival", "dead"]], y_scale=0.01)
    assert "a proportion, with equal weight" in found.readings[0]


def test_classes_of_length_and_usual_names(fit):
    classes = MATURITY.assign(length=[f"{z - 2}-{z + 2}" for z in MATURITY["length"]])
    found = fit("spawning", classes, fix={"L50": 40})
    assert found.changes == fit("spawning", MATURITY, fix={"midpoint": 40}).changes


def test_numbered_stages_beside_a_count_are_asked_about(fit):
    tally = maturity_tally()
    staged = tally.assign(maturity=np.where(tally["maturity"] == "mature", 2.0, 1.0))
    with pytest.raises(InputError, match="could be stages"):
        fit("spawning", staged)
    with pytest.raises(InputError, match="not clear"):
        fit("spawning", staged, outcomes={"2": "yes"})
    told = fit("spawning", staged, outcomes={"1": "no", "2": "yes"})
    assert told.changes == fit("spawning", tally).changes


def test_the_numbers_of_an_aged_subsample_are_not_counts(fit):
    fish = aged()
    numbered = fit("length-at-age", fish.assign(Number=100 + np.arange(len(fish)) ** 2))
    assert numbered.changes == fit("length-at-age", fish).changes
    assert "--column count=Number" in numbered.notes[0]


def test_a_row_of_units_can_have_just_a_time(fit):
    fish = aged()
    in_months = fish.assign(age=12 * fish["age"]).to_csv(index=False)
    with_units = in_months.replace("\n", "\nmonths,\n", 1)
    wanted = value(fit("length-at-age", fish), "K")
    assert value(fit("length-at-age", with_units), "K") == pytest.approx(wanted, rel=1e-4)


def test_dates_in_digits_alone(fit):
    wanted = fit("recaptures", recaptures(days=DAYS)).changes
    packed = {name: dates.astype(int) for name, dates in dated("%m%d%y").items()}
    assert fit("recaptures", recaptures(**packed), date_order="mdy").changes == wanted
    assert fit("recaptures", recaptures(**dated("%Y%m%d"))).changes == wanted
    serial = fit("recaptures", recaptures(release_date=43575, recapture_date=43575 + DAYS))
    assert serial.changes == wanted
    assert "that one is 2019-04-20" in serial.readings[0]


def test_fork_length_is_not_paired_with_total_length(fit):
    table = pd.DataFrame({"FL": 0.9 * RELEASED, "TL1": RELEASED, "TL2": RECAPTURED, "days": DAYS})
    with pytest.raises(InputError, match="different measures"):
        fit("recaptures", table)
    assert value(fit("recaptures", table, x="TL1"), "K") == pytest.approx(0.3, rel=0.03)


def test_statistics_of_any_name_under_a_mean_are_left_out(fit):
    body = "".join(f"F{n},{row}\n" for n, row in enumerate(ROWS.split()))
    found = fit("weight", f"id,tl,wt\n{body}id,tl,wt\nMean,600,5020\nS.D.,217,4400\nN,6,6\n")
    assert value(found, "slope") == pytest.approx(LINE.slope)


@pytest.mark.parametrize(
    ("kind", "text", "said"),
    [
        ("weight", f"Length (0.1 mm),weight\n{ROWS}", "is not applied"),
        ("density", "crowding,survival\n1,30\n2,21\n3,16\n4,9\n", "If these are percentages"),
        ("eggs", f"length,Fecundity (x1000)\n{ROWS}", "is not applied"),
        ("weight", "length\tweight\n31\t320\n44\t900\n52\t1.500\n68\t3.400\n", "as a decimal"),
        ("weight", "id,tl,wt\n1,31,6\n2,44,17\nMean,45,14\n3,52,25\n4,68,57\n", "kept as data"),
        ("spawning", MATURITY.assign(mature=20 - MATURITY["mature"]), "less often mature"),
        ("spawning", MATURITY.replace(0, None), "pivot table"),
        (
            "length-at-age",
            aged().groupby(["age", aged().index % 2]).mean().reset_index().assign(n=3),
            "or those are means",
        ),
        ("recaptures", recaptures(years=DAYS // 365 + 1, months=3), '"months" is not used'),
    ],
)
def test_what_could_be_misread_is_warned_of(fit, kind, text, said):
    assert said in fit(kind, text).notes[0]


def test_rows_that_leave_no_residual_give_no_false_certainty(fit):
    weights = [270, 280, 260, 275, 265, 2600]
    alone = pd.DataFrame({"length": [300] * 5 + [600], "weight": weights})
    line = stats.linregress(np.log10(alone["length"]), np.log10(weights))
    assert rows(fit("weight", alone))["standard_error"]["slope"] >= line.stderr
    assert not fit("weight", alone[:5]).parameters["identified"].any()
    level = pd.DataFrame({"length": LENGTHS, "eggs": 5})
    assert not fit("eggs", level).parameters["identified"].any()
