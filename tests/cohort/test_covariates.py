import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort.coding import encode, find_coding
from tests.cohort.study import Study, details, measures_for, said, statistic, warned


@pytest.fixture
def study(tmp_path):
    return Study.of(tmp_path, calls=np.random.default_rng(2).choice([0, 1, 2, -1], (40, 6), p=[0.4, 0.3, 0.2, 0.1]))


@pytest.fixture
def table(study):
    rng = np.random.default_rng(3)
    columns = {
        "age": rng.uniform(55, 90, 40).round(1),
        "sex": rng.choice(["F", "M"], 40),
        "site": rng.choice([3, 11, 20], 40),
        "genotype": rng.choice(["3/3", "3/4", "4/4"], 40),
        "w": rng.uniform(0.5, 3, 40).round(3),
    }
    return pd.DataFrame(columns, study.measures.index)


def residuals(values, design, root):
    return values - design @ np.linalg.lstsq(design * root, values * root)[0]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("phenotypes_only", [False, True])
def test_adjustment_equals_dense_least_squares(study, table, weighted, phenotypes_only):
    options = {"weights": "w"} if weighted else {"adjust": "age,sex,site,genotype"}
    cohort = study.ingest(covariates=table[::-1], adjust_phenotypes_only=phenotypes_only, **options)
    design = pd.get_dummies(table.drop(columns="w"), columns=["sex", "site", "genotype"]).to_numpy(float)
    root = np.sqrt(table.w / table.w.mean()).to_numpy()[:, None] if weighted else 1
    calls = np.ma.masked_less(study.calls, 0)
    x = np.where(calls.mask, calls.mean(axis=0), calls).astype(float)
    y = residuals(study.measures.to_numpy(), design, root)
    x, y = (
        (x - x.mean(axis=0), y - y.mean(axis=0)) if phenotypes_only else (residuals(x, design, root) * root, y * root)
    )
    y /= y.std(axis=0, ddof=1)
    for name, expected in (("G", x.T @ x), ("H", x.T @ y), ("T", y.T @ y)):
        assert_allclose(statistic(cohort, name), expected, atol=1e-9)
    assert cohort.attrs["bgsmtr"]["covariate_rank"] == 7


def test_the_coding_is_said_and_can_be_applied_again(study, table):
    cohort = study.ingest(covariates=table, adjust=["site", "age", "sex"], pcs=1)
    assert "site: categorical, with 3 levels: 11, 20, 3" in said(cohort)
    assert "age: numeric" in said(cohort)
    coding = details(cohort)["covariates"]
    assert [item["kind"] for item in coding] == ["categorical", "numeric", "categorical", "ancestry"]
    assert cohort.covariate.values.tolist() == ["site=20", "site=3", "age", "sex=M", "ancestry_PC1"]
    new = {"site": np.array(["3", "11"]), "age": np.array([70.0, 60.0]), "sex": np.array(["M", ""])}
    assert_array_equal(encode(coding[:3], new, 2), [[0, 1, 70, 1], [0, 0, 60, np.nan]])
    with pytest.raises(BgsmtrError, match="categories 4, which the cohort lacks"):
        encode(coding[:1], {"site": np.array(["4"])}, 1)


def test_numbers_can_be_declared_categories(study, table):
    table = table[["site"]].rename(columns={"site": "group"})
    assert study.plan(covariates=table).covariates["group"].dtype == float
    found = study.plan(covariates=table.astype(float), categorical=("group",)).covariates["group"]
    assert found.tolist() == table.group.astype(str).tolist()


@pytest.mark.parametrize("families", [False, True])
def test_a_table_without_a_header(study, table, families):
    table = table[["sex", "age"]].reset_index()
    if families:
        table.insert(0, "family", table.subject)
    plan = study.plan(covariates=study.file("c.txt", table, sep=" ", header=False, index=False))
    assert plan.subjects.tolist() == study.ids
    assert {name: values.tolist() for name, values in plan.covariates.items()} == {
        "COVAR1": table.sex.tolist(),
        "COVAR2": table.age.tolist(),
    }


def test_collinear_covariates_are_reduced_to_their_rank(study, table):
    cohort = study.ingest(covariates=table[["age", "sex"]].assign(months=12 * table.age, field=3))
    assert cohort.attrs["bgsmtr"]["degrees_of_freedom"] == 40 - 3
    assert "reduced to their rank, 2. Constant, or determined by those before: months, field" in said(cohort)


def test_a_column_of_the_measures_can_be_a_covariate(study):
    plan = study.plan(phenotypes=study.measures.assign(eTIV=range(40)), adjust=("eTIV",))
    assert (plan.measures.names(), plan.covariates["eTIV"].tolist()) == (list(study.measures), list(range(40)))


def test_only_the_covariates_in_use_cost_subjects(study, table):
    table.loc["S1", "age"], table.loc["S2", "sex"], table.loc["S3", "w"] = -9999, "", np.nan
    assert details(study.plan(covariates=table, adjust=("age", "sex")))["subjects"]["missing_covariate"] == ["S1", "S2"]


@pytest.mark.parametrize(
    ("column", "cell", "options", "cause"),
    [
        ("age", "89+", {}, r"line 3, column age: '89\+' is not a number.*--categorical"),
        ("sex", "f", {}, "differ only in case"),
        ("w", 0, {"weights": "w"}, "0 or less for S1"),
        ("age", 70, {"adjust": ("Age",)}, "No table has the column Age; there are age"),
        ("age", 70, {"categorical": ("age",)}, "categories among 40 subjects"),
    ],
)
def test_wrong_covariates_are_refused(study, table, column, cell, options, cause):
    table = table.astype(object)
    table.loc["S1", column] = cell
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(covariates=table, **options)


def design_of(plan):
    coding = find_coding(plan.covariates, plan.terms, plan.account)
    columns = [column for term in coding for column in term["columns"]]
    return pd.DataFrame(encode(coding, plan.covariates, len(plan.subjects)), columns=columns)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("age,age^2,age*sex", "age,age^2,sex=M,age:sex=M"),
        ("age,I(age**2)*sex", "age,age^2,sex=M,age^2:sex=M"),
        ("sex,age:sex", "sex=M,age:sex=F,age:sex=M"),
        ("factor(arm)*sex,sex*arm", "arm=2,arm=3,sex=M,arm=2:sex=M,arm=3:sex=M"),
        ("a*b,T1:w*age,grey, white", "a*b,T1:w,age,T1:w:age,grey, white"),
    ],
)
def test_terms_give_the_columns_that_r_gives(study, table, terms, columns):
    table = table.assign(arm=np.arange(40) % 3 + 1, **{"a*b": table.w, "T1:w": table.w**2, "grey, white": -table.w})
    found = design_of(study.plan(covariates=table, adjust=tuple(term.strip() for term in terms.split(","))))
    assert ",".join(found.columns) == columns
    parts = {"age^2": table.age**2, **table, **pd.get_dummies(table[["sex", "arm"]].astype(str), prefix_sep="=")}
    for name in found:
        factors = [name] if name in parts else name.rsplit(":", 1)
        assert_allclose(found[name], np.prod([parts[factor] for factor in factors], axis=0))


@pytest.mark.parametrize(
    ("term", "cause"),
    [("sex^2", "has no powers"), ("age^0.5", "whole number"), ("age*age", r"age\^2"), ("age*size", "column size")],
)
def test_wrong_terms_are_refused(study, table, term, cause):
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(covariates=table, adjust=(term,))


@pytest.mark.usefixtures("no_cluster")
def test_a_prediction_follows_the_terms_the_dates_and_the_visit(study, table):
    days = np.arange(40) * 37 % 400
    table = table.assign(visit="first", scanned=(pd.Timestamp("2019-01-01") + pd.to_timedelta(days, "D")))
    curve = (table.age - 70) ** 2 + 3 * table.age * (table.sex == "M") + days
    given = study.file("c.csv", pd.concat([table.assign(visit="later", age=table.age + 2), table]))
    cohort = study.ingest(
        phenotypes=study.measures.add(curve, axis=0),
        covariates=given,
        adjust="age^2,age*sex,scanned",
        where="visit=first",
    )
    fit = bgsmtr_dask.fit(cohort, study.folder / "fit", method="vb")
    found = bgsmtr_dask.predict(fit, genotypes=study.folder / "g.bed", covariates=given)
    assert np.abs(found.lh_a.to_numpy() - curve.to_numpy() - 2.5).max() < 2


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y-%m-%dT10:30:00", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"],
)
def test_a_date_is_a_number_of_days(study, form):
    dates = pd.date_range("2017-01-01", periods=40, freq="5D")
    table = pd.DataFrame({"scan date": ["", *dates.strftime(form)[1:]]}, study.measures.index)
    assert study.plan(covariates=table).covariates["scan date"].tolist() == list(range(17172, 17367, 5))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(["01/02/2020", "03/04/2020"], "day or the month first"), (["2020-02-30", "2020-02-03"], "line 2")],
)
def test_a_date_in_doubt_is_refused(study, cells, cause):
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(covariates=pd.DataFrame({"day": cells + cells[1:] * 38}, study.measures.index))


def test_an_id_is_no_covariate_and_a_number_of_a_place_is_a_category(study, table):
    codes = np.arange(40) % 4 + 11
    places = ["sitenum", "site_id_l", "UK Biobank assessment centre | Instance 2", "54-2.0", "school_id", "ScannerID"]
    amounts = ["Age when attended assessment centre", "Scanner table position"]
    ids = {"RID": range(500, 540), "ImageUID": range(40), "scan_id": list(map("x{}".format, range(40))), "famid": codes}
    plan = study.plan(covariates=table[["age"]].assign(**ids, **dict.fromkeys(places + amounts, codes)))
    kinds = {name: values.dtype.kind for name, values in plan.covariates.items()}
    assert kinds == dict.fromkeys(["age", *amounts], "f") | dict.fromkeys(places, "O")
    assert "4 left out as IDs" in said(plan)
    assert "RID looks like an ID" in warned(study.plan(covariates=table.assign(**ids), adjust=("RID",)))
    assert "nr looks like an ID" in warned(study.plan(covariates=table.assign(nr=range(40))))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["Leeds.", "Leeds", "Oslo"], "'Leeds.' and 'Leeds'"),
        (["Leds", "Leeds", "Oslo"], "'Leds' (is it 'Leeds'?)"),
        ([1, 2, 5], "--categorical 'town'"),
        (["A+", "A+", "A-"], ""),
    ],
)
def test_doubtful_categories_draw_a_warning(study, cells, words):
    plan = study.plan(covariates=pd.DataFrame({"town": [cells[0], *cells[1:] * 20][:40]}, study.measures.index))
    design_of(plan)
    assert words in warned(plan) if words else not warned(plan)


def test_a_two_digit_year_is_not_in_the_future(study):
    def read(dates):
        return study.plan(covariates=pd.DataFrame({"dob": dates.strftime("%d/%m/%y")}, study.measures.index))

    dates = pd.date_range("1960-01-20", periods=40, freq="200D")
    assert read(dates).covariates["dob"].tolist() == (dates - pd.Timestamp("1970")).days.tolist()
    with pytest.raises(BgsmtrError, match="does not show its century"):
        read(pd.date_range("1900-01-20", periods=40, freq="935D"))


def test_amounts_are_no_categories_and_ids_are_no_amounts(study):
    few, own = [row % 15 for row in range(40)], range(5000, 5280, 7)
    columns = {"study_duration": few, "serial_sevens": few, "hospital": few, "PATNO": own, "kit": own, "ICV": own}
    plan = study.plan(covariates=pd.DataFrame(columns, study.measures.index))
    kinds = {name: values.dtype.kind for name, values in plan.covariates.items()}
    assert kinds == {"study_duration": "f", "serial_sevens": "f", "hospital": "O", "kit": "f", "ICV": "f"}
    assert warned(plan) == "The covariate kit looks like an ID. If it is one, name the others with --adjust."


def test_a_fault_among_many_columns_that_were_not_asked_for_names_adjust(tmp_path):
    study = Study.of(tmp_path)
    wide = measures_for(study.measures.index, [f"score{letter}" for letter in "abcdefghijkl"]).astype(object)
    wide.iloc[3, 5] = "refused"
    with pytest.raises(BgsmtrError, match=r"'refused' is not a number.* Without --adjust, all 12 columns"):
        study.plan(covariates=wide)


def test_a_pattern_names_several_tables(tmp_path):
    study = Study.of(tmp_path)
    for side in ("lh", "rh"):
        study.measures.filter(like=side).to_csv(tmp_path / f"{side}.aparc.csv")
    cohort = bgsmtr_dask.ingest(tmp_path / "c", genotypes=tmp_path / "g.bed", phenotypes=tmp_path / "?h.aparc.csv")
    assert sorted(cohort["phenotype"].values) == sorted(study.measures)
