"""The figures of the omnibus test and its loci, and the report of a whole genome."""

import re
import shutil

import numpy as np
import pytest
from scipy import stats

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from bgsmtr_dask.reporting import page as pages
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.lifecycle import amending, open_store

pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture(scope="module")
def tests(stores):
    return bgsmtr_dask.summary(stores["marginal"], by="variant").set_index("variant")


def test_the_manhattan_plot_has_every_test_and_marks_the_leads(stores, tests):
    *dots, leads, threshold = plots.omnibus_manhattan(stores["sparse"]).axes[0].lines
    heights = np.concatenate([line.get_ydata() for line in (*dots, leads)])
    np.testing.assert_allclose(np.sort(heights), np.sort(tests["neg_log10_p"]))
    np.testing.assert_allclose(np.sort(leads.get_ydata()), np.sort(tests.dropna(subset="locus")["neg_log10_p"]))
    assert 10 ** -threshold.get_ydata()[0] == pytest.approx(5e-8)


def test_the_qq_plot_has_the_ordered_tests_and_their_inflation(stores, tests):
    (axes,) = plots.qq(stores["marginal"]).axes
    expected, observed = axes.lines[-1].get_data()
    np.testing.assert_allclose(observed[::-1], np.sort(tests["neg_log10_p"]))
    np.testing.assert_allclose(10**-expected, (np.arange(30) + 0.5) / 30)
    median, mean = tests["chi2"].median() / stats.chi2.median(9), tests["chi2"].mean() / 9
    assert f"median {median:.2f}, mean {mean:.2f}" in axes.texts[0].get_text()


def test_a_locus_has_its_tests_ld_inclusion_probabilities_and_pattern(stores, tests):
    lead = tests.index[tests["locus"].fillna(0) == 2][0]
    near = tests[tests["chromosome"] == tests["chromosome"][lead]]
    pips = bgsmtr_dask.summary(stores["sparse"], by="variant").set_index("variant").loc[near.index]
    top, middle, pattern = plots.locus(stores["sparse"], 2).axes
    points, r2 = top.collections[0].get_offsets(), top.collections[0].get_array()
    np.testing.assert_allclose(
        sorted(points.tolist()), sorted((near[["position", "neg_log10_p"]] / [1e6, 1]).to_numpy(float).tolist())
    )
    assert (points[-1, 0], r2[-1]) == pytest.approx((tests["position"][lead] / 1e6, 1))
    assert r2[:-1].max() < 0.1
    np.testing.assert_allclose(
        np.sort(np.concatenate([line.get_ydata() for line in middle.lines])), np.sort(pips["pip"])
    )
    number, sets = pips["credible_set"][lead], bgsmtr_dask.open_fit(stores["sparse"])["credible_sets"]
    assert pattern.get_title("left").startswith(f"Set {number}, on")
    np.testing.assert_allclose(pattern.lines[0].get_ydata(), sets["mean"][number - 1, :8:2])
    pairs = bgsmtr_dask.summary(stores["marginal"]).query("variant == @lead")
    for name in ("marginal", "nonspatial"):
        _, pattern = plots.locus(stores[name], 2).axes
        np.testing.assert_allclose(pattern.lines[1].get_ydata(), pairs["mean"][1:8:2], rtol=1e-6)
    with pytest.raises(BgsmtrError, match="3 loci, so no locus 4"):
        plots.locus(stores["marginal"], 4)


def rows_of(path, title):
    table = path.read_text("utf-8").partition(f'aria-label="{title}"')[2].partition("</table>")[0]
    return [re.findall(r"<t[dh]\b[^>]*>([^<]*)", row) for row in table.split("</tr>")[:-1]]


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(pages, "_image", lambda figure: "data:,")


def test_the_report_ties_sets_to_loci_and_its_long_tables_can_be_searched(
    stores, tests, tmp_path, undrawn, browser, monkeypatch
):
    monkeypatch.setattr(pages, "_LONG_TABLE", 2)
    bgsmtr_dask.report(stores["sparse"], path := tmp_path / "report.html", clump_p2=1, clump_r2=1e-6)
    leads = bgsmtr_dask.summary(stores["sparse"], by="set").drop_duplicates("credible_set")
    wanted = {(str(row.credible_set), str(tests["locus"][row.variant])) for row in leads.itertuples()}
    assert {tuple(row[:2]) for row in rows_of(path, "The 95% credible sets")[1:]} == wanted
    assert {(row[6], row[0]) for row in rows_of(path, "The loci")[1:]} == wanted
    page, errors = browser.new_page(offline=True), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happened: errors.append(happened))
    page.goto(path.as_uri())
    shown, field = page.locator('[aria-label="The loci"] tbody tr:visible'), page.get_by_label("Search: The loci")
    for words, lead in (("RS27", "$x$"), ("<script>", "<script>alert(1)</script>"), ("apoe =1", "=1+1")):
        field.fill(words)
        assert shown.locator("td:nth-child(4)").all_inner_texts() == [lead]
    field.fill("")
    assert (shown.count(), page.locator("script").count(), errors) == (3, 1, [])


@pytest.mark.parametrize(("name", "said"), [("sparse", "The loci are left out"), ("marginal", "the LD is left out")])
def test_without_the_cohort_the_report_says_what_it_lacks(stores, tmp_path, undrawn, name, said):
    root = shutil.copytree(stores[name], tmp_path / "fit") / "zarr.json"
    root.write_text(root.read_text().replace("cohort.zarr", "gone.zarr"))
    bgsmtr_dask.report(tmp_path / "fit", tmp_path / "report.html")
    assert said in (tmp_path / "report.html").read_text("utf-8")


def give_sets(path, count, size):
    """Put so many sets of so many variants in a sparse fit. To find them would take tens of thousands of subjects."""
    rng, (reader, record) = np.random.default_rng(0), open_store(path)
    numbers, members = np.arange(1, count + 1), np.arange(count * size)
    effects = rng.normal(0, 0.1, (count, record["phenotypes"]))
    arrays = {
        names.SET: numbers,
        names.PURITY: rng.uniform(0.5, 1, count),
        names.LEAD: members[::size],
        names.PATTERN_PROBABILITY: rng.dirichlet(np.ones(len(reader.read(names.PATTERN))), count),
        names.MEMBER_SET: numbers.repeat(size),
        names.MEMBER_VARIANT: members,
        names.MEMBER_PROBABILITY: np.full(len(members), 1 / size),
        names.PIP: rng.random(len(members)) ** 8,
        names.CREDIBLE_SET: numbers.repeat(size),
    } | {variable: effects + shift for variable, shift in zip(names.SET_EFFECTS, (0, 1, -0.05, 0.05, 0), strict=True)}
    with amending(reader) as (store, _):
        for variable, values in arrays.items():
            store.put(variable, values)


@pytest.mark.slow
def test_a_report_of_3000_sets_and_as_many_loci_is_under_5_mb_and_can_be_searched(tmp_path, browser):
    bgsmtr_dask.simulate(tmp_path / "files", subjects=400, variants=60_000, regions=28, effect_sd=0.3, format="plink")
    files = {"genotypes": "genotypes.bed", "phenotypes": "phenotypes.csv", "genes": "genes.csv"}
    bgsmtr_dask.ingest(tmp_path / "cohort", **{name: tmp_path / "files" / file for name, file in files.items()})
    for model in ("sparse", "marginal"):
        bgsmtr_dask.fit(tmp_path / "cohort", tmp_path / model, model=model)
    give_sets(tmp_path / "sparse", 3000, 20)
    path = tmp_path / "report.html"
    bgsmtr_dask.report(tmp_path / "sparse", path, others=[tmp_path / "marginal"], clump_p1=0.12)
    assert len(rows_of(path, "The loci")) > 3000
    assert path.stat().st_size < 5e6
    page = browser.new_page(offline=True)
    page.goto(path.as_uri())
    shown = page.locator('[aria-label="The 95% credible sets"] tbody tr:visible')
    assert shown.count() == 3000
    page.get_by_label("Search: The 95% credible sets").fill(
        bgsmtr_dask.open_cohort(tmp_path / "cohort")["variant"].item(-15)
    )
    assert shown.locator("td:first-child").all_inner_texts() == ["3000"]
