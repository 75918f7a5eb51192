"""The HTML report: what it says, what it must not hold, and how a browser takes it."""

import base64
import html
import inspect
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, report
from bgsmtr_dask.analysis.findings import find
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.residuals import NoiseCheck
from bgsmtr_dask.cli.main import app
from bgsmtr_dask.cluster.connection import connect
from bgsmtr_dask.reporting.figures.measures import without_ending
from bgsmtr_dask.reporting.sections import trust
from bgsmtr_dask.reporting.sections.words import with_error, with_interval

IMAGE = re.compile(r"data:image/svg\+xml;base64,([^\"]+)")


@pytest.fixture(scope="module")
def full(stores, tmp_path_factory):
    """From the command, with one of everything."""
    path = tmp_path_factory.mktemp("report") / "full.html"
    others = [word for name in ("vb", "sparse", "marginal", "grid", "fdr") for word in ("--with", stores[name])]
    arguments = ["report", stores["gibbs"], "-o", path, *others, "--variant", "=1+1", "--alpha", 0.1]
    app(list(map(str, arguments)), standalone_mode=False)
    return path


@pytest.fixture
def words_of(tmp_path, monkeypatch):
    """A report's text. Its figures are made but not rendered, which is most of the time."""
    monkeypatch.setattr("bgsmtr_dask.reporting.page._image", lambda figure: "")

    def write(source, **keywords):
        report(source, tmp_path / "report.html", force=True, **keywords)
        return text_of(tmp_path / "report.html")

    return write


def text_of(path):
    body = path.read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split())


def images_of(path):
    return [base64.b64decode(image).decode() for image in IMAGE.findall(path.read_text("utf-8"))]


def test_chromium_shows_it_with_no_error_no_request_and_no_markup_from_names(full, browser):
    page = browser.new_page(viewport={"width": 360, "height": 800}, offline=True)
    events, requests = [], []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda happened: events.append(happened))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(full.as_uri())
    figures = page.eval_on_selector_all(
        "figure img", "all => all.map(i => [i.naturalWidth, i.alt, i.nextElementSibling.innerText])"
    )
    assert not events
    assert [url for url in requests if not url.startswith("data:")] == [full.as_uri()]
    assert len(figures) == len(images_of(full))
    assert all(pixels > 0 and alt and caption for pixels, alt, caption in figures)
    assert page.locator("script, b, i, [onload]").count() == 0
    assert all(name in page.inner_text("body") for name in ("<script>alert(1)</script>", "=1+1", "$x$", "<i>age"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_has_every_figure(stores, full):
    loci = bgsmtr_dask.summary(stores["marginal"], by="locus")
    assert len(loci) == 3
    assert re.findall("<figure>\n<h3>(.*)</h3>", html.unescape(full.read_text("utf-8"))) == [
        "The omnibus test along the genome",
        "The omnibus test against chance",
        *(f"Locus {row.locus}: {row.lead_variant} ({row.genes})" for row in loci.itertuples()),
        "Selection map",
        "Every selected pair",
        "Manhattan plot",
        "The effects of =1+1 (in APOE, effect allele A1)",
        "Left against right",
        "The fitted covariance against the residuals'",
        "Traces of some effects",
        "Traces of the noise",
        "R-hat and effective sample size of all effects",
        "The variational bound",
        "LOO over the grid",
        "WAIC over the grid",
        "The ELBO over the grid",
        "Selections against λ²",
        "Regularisation paths",
        "How often the selections are false",
    ]


def test_names_stay_text_in_the_figures(full):
    trees = [ElementTree.fromstring(image) for image in images_of(full)]
    texts = {element.text for tree in trees for element in tree.iterfind(".//{*}text")}
    assert {
        "$x$",
        "=1+1",
        "$gene$",
        "</td>",
        r"$\broken{$",
        "<b>insula</b>",
        "海馬",
        "<script>alert(1)</script>",
    } <= texts
    assert not any(tree.findall(".//{*}script") for tree in trees)


def test_it_holds_no_subjects_id_and_no_path(stores, full):
    assert "patient0149" in str(bgsmtr_dask.info(stores["cohort"]))
    everything = IMAGE.sub("", full.read_text("utf-8")) + "".join(images_of(full))
    for private in ("patient", "private-folder", str(stores.folder.parent), "phenotypes.csv"):
        assert private not in everything
    assert "gibbs.zarr" in everything


def test_it_leads_with_what_select_selects_and_with_the_doubts(stores, full):
    selected, text = bgsmtr_dask.select(stores["gibbs"], alpha=0.1), text_of(full)
    lead = text.partition("Checks")[0]
    assert f"{selected['variant'].nunique()} variants selected, for {selected['phenotype'].nunique()} measures" in lead
    assert f"{len(selected)} are selected by Bayesian FDR 0.1" in lead
    assert "There is doubt about convergence" in lead
    for variant, rows in selected.groupby("variant"):
        top = rows.loc[(rows["mean"].abs() / rows["sd"]).idxmax()]
        effect = f"{top['mean']:.3f} ({top['lower']:.3f} to {top['upper']:.3f})".replace("-", "−")
        assert f"{variant} {top['gene']} A1 {len(rows)} {top['phenotype']} {effect}" in text


@pytest.mark.parametrize("name", ["vb", "sparse", "marginal"])
def test_other_fits_are_counted_as_select_counts_them(stores, full, name):
    own, other = (bgsmtr_dask.select(stores[each], alpha=0.1)[["variant", "phenotype"]] for each in ("gibbs", name))
    row = re.search(f"<tr><td>{name}.zarr</td>.*", full.read_text("utf-8"))[0]
    assert re.findall(">([^<]+)</td>", row)[-2:] == [str(len(other)), str(len(own.merge(other)))]


def test_the_methods_give_the_settings_used(stores, full):
    record, text = bgsmtr_dask.info(stores["gibbs"]), text_of(full)
    assert "149 subjects, 30 variants and 8 measures" in text
    assert "Measures and genotypes were adjusted for <i>age." in text
    assert "The model left out 1 measure without a partner." in text
    assert f"ρ = {record['rho']:.3g} (chosen by the variational bound) and λ² = {record['lambda2']:.3g}" in text
    assert "2 chains of 40 draws after 20 iterations of warm-up" in text


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("nonspatial", "λ₁² = 20 (fixed in advance) on genes"),
        ("wang", "This estimator holds no error rate"),
        ("sparse", "3 credible sets found"),
        ("marginal", "270 two-sided t tests"),
        ("grid", "LOO favours ρ = 0.2 and λ² = 300"),
        ("estimation", "Over 3 simulated data sets, 95% intervals held"),
    ],
)
def test_any_store_can_be_its_subject(stores, words_of, name, said):
    assert said in words_of(stores[name])


def test_without_its_cohort_it_says_what_is_left_out(stores, words_of, tmp_path):
    moved = shutil.copytree(stores["vb"], tmp_path / "vb.zarr")
    root = moved / "zarr.json"
    root.write_text(root.read_text().replace("cohort.zarr", "gone.zarr"))
    text = words_of(moved, c_star=50)
    assert "No variant is selected" in text
    assert "are left out: they need the cohort" in text
    assert "Not checked: the noise model" in text
    assert "Left against right" not in text


def test_a_calibration_is_shown_and_must_be_of_the_same_selection(stores, words_of):
    table = stores.folder / "calibration.csv"
    assert "refitted to 20 permutations" in words_of(stores["vb"], others=[table])
    with pytest.raises(BgsmtrError, match=r"Add --alpha 0\.05"):
        words_of(stores["vb"], others=[pd.read_csv(table)], alpha=0.2)
    with pytest.raises(BgsmtrError, match="another fit"):
        words_of(stores["gibbs"], others=[table])


@pytest.fixture(scope="module")
def findings(stores):
    fit = Fitted.open(stores["vb"])
    with connect({}) as cluster:
        return find(fit, fit.rule(), cluster)


def status(findings, title, noise=None, table=None):
    return next(check.status for check in trust.checks(findings, noise, table) if check.title == title)


def test_the_fdr_passes_only_where_the_calibration_bears_it_out(stores, findings):
    table = pd.read_csv(stores.folder / "calibration.csv")
    last = table.index == table.index[-1]
    cases = [
        (table.assign(estimated_fdr=0.01, recommended=table["default"]), "passed"),
        (table.assign(estimated_fdr=0.2, recommended=table.index == 0), "caution"),
        (table.assign(estimated_fdr=0.01, recommended=last), "caution"),
        (table.assign(estimated_fdr=0.01, recommended=False), "caution"),
        (table.assign(c_star=table["c_star"] * 1.05, recommended=last), "unchecked"),
        (None, "unchecked"),
    ]
    for changed, wanted in cases:
        assert status(findings, "The false discovery rate", table=changed) == wanted


def test_the_fdr_of_a_fit_without_a_c_star_passes_only_if_its_selection_is_recommended(stores):
    fit = Fitted.open(stores["marginal"])
    with connect({}) as cluster:
        found = find(fit, fit.rule(), cluster)
    for permutations, wanted in ((2, "caution"), (20, "passed")):
        table = bgsmtr_dask.calibrate(stores["marginal"], permutations=permutations)
        assert status(found, "The false discovery rate", table=table) == wanted


def test_the_noise_model_passes_on_its_own_noise_and_not_on_other(findings):
    model = 0.6 * np.eye(12) + 0.4
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(12), model, 600)
    louder = noise * np.append(1.5, np.ones(11))
    for fitted, values, wanted in (
        (model, noise, "passed"),
        (np.eye(12), noise, "caution"),
        (model, louder, "caution"),
    ):
        assert status(findings, "The noise model", NoiseCheck(fitted, np.cov(values.T), 599)) == wanted


def test_what_does_not_go_together_is_refused(stores, words_of, tmp_path):
    rng = np.random.default_rng(0)
    other = bgsmtr_dask.fit(
        bgsmtr_dask.from_arrays(rng.binomial(2, 0.5, (30, 3)), rng.normal(size=(30, 2))), method="vb"
    )
    with pytest.raises(BgsmtrError, match="different cohorts"):
        words_of(stores["vb"], others=[other])
    with pytest.raises(BgsmtrError, match="name the fit first"):
        words_of(stores["grid"], others=[stores["vb"]])
    with pytest.raises(BgsmtrError, match="is a cohort, not a fit"):
        words_of(stores["cohort"])
    assert not list(tmp_path.iterdir())
    assert "variants' positions are not known" in words_of(other)
    with pytest.raises(BgsmtrError, match="already exists"):
        report(other, tmp_path / "report.html")


def test_the_name_report_is_the_function_even_after_a_report_was_made():
    assert inspect.isfunction(bgsmtr_dask.report)
    assert list(inspect.signature(bgsmtr_dask.report).parameters)[:3] == ["fit", "output", "others"]


def test_the_command_imports_no_heavy_library_until_it_runs():
    script = "import sys, bgsmtr_dask.cli.report; assert not {'matplotlib', 'pandas', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_numbers_show_the_digits_that_their_uncertainty_warrants():
    assert with_interval(-1e-6, -0.0011, 0.0010) == "0.0000 (−0.0011 to 0.0010)"
    assert with_interval(0.25, np.nan, np.nan) == "0.250"
    assert with_error(0.000736, 0.000024) == "0.000736 ±0.000024"
    assert with_error(0.65, 1e-17) == "0.650 ±0.000"


def test_only_an_ending_that_all_regions_share_is_dropped():
    assert without_ending(["cuneus_thickness", "insula_thickness"]) == (["cuneus", "insula"], "thickness")
    for names in (["cuneus_thickness", "cuneus_area"], ["cuneus_area", "insula"], ["cuneus_area"]):
        assert without_ending(names) == (names, "")
