"""What a brain shows is what the tables hold, in the figure and in the report."""

import shutil

import numpy as np
import pytest
from matplotlib.patches import PathPatch

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.heritability import heritability
from bgsmtr_dask.reporting.page import Picture
from bgsmtr_dask.reporting.sections import brain
from bgsmtr_dask.reporting.sections.heritability import section as heritability_section
from tests.brain.pictures import pixels

MEASURES = ["lh_insula_thickness", "rh_insula_thickness", "lh_insula_area", "rh_insula_area", "$x$ <b>"]
pytestmark = pytest.mark.usefixtures("no_cluster")


def cohort_of(measures, n=200, **keywords):
    """The second variant thins the first measure. The third is its copy, and the subjects come in twos."""
    rng = np.random.default_rng(3)
    counts, values = rng.binomial(2, 0.4, (n, 6)), rng.normal(10, 1, (n, len(measures)))
    counts[:, 2] = counts[:, 1]
    values[:, 0] -= 1.5 * counts[:, 1]
    values[:, -2] += 2 * rng.normal(size=n // 2).repeat(2)
    return bgsmtr_dask.from_arrays(counts, values, phenotype_names=measures, **keywords)


@pytest.fixture(scope="module")
def cohort(no_cluster):
    return cohort_of(MEASURES)


@pytest.fixture(scope="module")
def fit(cohort):
    return bgsmtr_dask.fit(cohort, model="marginal")


def place(patch):
    return patch.get_verts()[:3].tolist()


def shown(figure):
    """Down the panels and from left to right: each insula's value by the colour bar, and how it is marked."""
    axes, bar = figure.axes
    scale, patches = bar.collections[-1], [patch for patch in axes.patches if isinstance(patch, PathPatch)]
    grid = np.linspace(scale.norm.vmin, scale.norm.vmax, 1001)
    assert grid[0] == -grid[-1]
    found, has_right = [], any(text.get_text() == "Right" for text in axes.texts)
    for patch in (patch for patch in patches if patch.zorder == 2):
        box = patch.get_window_extent()
        marks = [other for other in patches if other.zorder > 2 and place(other) == place(patch)]
        value = grid[np.abs(scale.to_rgba(grid) - patch.get_facecolor()).sum(axis=1).argmin()]
        look = "hatched" * any(mark.get_hatch() for mark in marks) + "outlined" * any(m.get_lw() > 1 for m in marks)
        if box.x0 < 0.25 * figure.bbox.width or (box.x0 > 0.75 * figure.bbox.width and has_right):  # the lateral views
            found.append((-round(box.y0 / 60), box.x0, value, look))
    return [row[2] for row in sorted(found)], [row[3] for row in sorted(found)]


def marks(lower, upper):
    return np.where((lower > 0) | (upper < 0), "outlined", "hatched").tolist()


def test_each_kind_has_a_panel_with_the_summarys_effects_and_intervals(fit, nibabel, caplog):
    table = bgsmtr_dask.summary(fit).query("variant == 'variant_2'")[:4]
    figure = plots.brain(fit, limit=2)
    values, looks = shown(figure)
    assert values == pytest.approx(table["mean"].tolist(), abs=0.02)
    assert looks == marks(table["lower"], table["upper"])
    assert set(looks) == {"outlined", "hatched"}
    assert {"variant_2", "Cortex: thickness", "Cortex: area"} <= {text.get_text() for text in figure.axes[0].texts}
    assert "match no region of the atlas: $x$ <b>." in caplog.text


def test_an_asymmetry_is_left_minus_right_and_is_drawn_once(fit, nibabel):
    table = bgsmtr_dask.summary(fit, by="region").query("variant == 'variant_2'")
    values, looks = shown(figure := plots.brain(fit, variant="variant_2", show="asymmetry"))
    assert not {"Left", "Right"} & {text.get_text() for text in figure.axes[0].texts}
    assert values == pytest.approx(table["asymmetry_mean"].tolist(), abs=0.02)
    assert looks == marks(table["asymmetry_lower"], table["asymmetry_upper"])
    assert values[0] < -0.5


def test_heritabilities_are_drawn_and_reported(nibabel):
    twins = cohort_of(MEASURES, kinship=np.kron(np.eye(100), np.ones((2, 2))))
    table = bgsmtr_dask.heritability(twins)[:4]
    values, looks = shown(plots.brain(twins, show="heritability"))
    assert values == pytest.approx(table["h2"].tolist(), abs=0.01)
    assert looks == marks(table["h2"] - 1.96 * table["h2_se"], 1) == ["hatched"] * 3 + ["outlined"]
    data = Fitted.open(bgsmtr_dask.fit(twins, model="marginal")).data()
    assert "right insula" in heritability_section(heritability(data), data, None).blocks[0].caption


def test_a_credible_set_is_drawn_undiluted_and_a_point_estimate_unmarked(cohort, nibabel):
    sparse = bgsmtr_dask.fit(cohort, model="sparse")
    diluted = bgsmtr_dask.summary(sparse).query("variant == 'variant_2'")["mean"].iloc[0]
    figure = plots.brain(sparse)
    assert shown(figure)[0][0] == pytest.approx(2 * diluted, rel=0.05)
    assert shown(figure)[1][0] == "outlined"
    assert figure.axes[0].texts[0].get_text() == "Credible set of variant_2"
    assert set(shown(plots.brain(bgsmtr_dask.fit(cohort, model="wang")))[1]) == {""}


@pytest.mark.parametrize("share", [0.01, 0.39, 0.41, 1])
def test_hatching_shows_in_grey_print_on_any_colour(fit, nibabel, share):
    first = bgsmtr_dask.summary(fit).iloc[0]
    assert first["lower"] < 0 < first["upper"]
    figure = plots.brain(fit, variant="variant_1", limit=abs(first["mean"]) / share)
    hatched, insula = pixels(figure, 150), next(patch for patch in figure.axes[0].patches if patch.zorder == 2)
    for patch in figure.axes[0].patches:
        patch.set_visible("/" not in (patch.get_hatch() or ""))
    x0, y0, x1, y1 = insula.get_window_extent().extents.astype(int)
    change = ((pixels(figure, 150) - hatched) @ [0.3, 0.59, 0.11])[-y1:-y0, x0:x1]
    assert (np.abs(change) > 25).sum() > 10


def test_the_report_draws_effects_and_asymmetries_and_lists_the_rest(fit, nibabel):
    fitted = Fitted.open(fit)
    blocks = brain.section(fitted, [1], fitted.data()).blocks
    effects, sides = (block for block in blocks if isinstance(block, Picture))
    assert "largest first: left insula" in effects.caption
    assert "largest first: insula" in sides.caption
    assert "$x$ <b>" in blocks[-1].text
    assert brain.missing_picture(fitted, fitted.data()) == ""


def test_without_the_extra_the_report_names_it_and_the_rest_refuse(fit, no_extra):
    fitted = Fitted.open(fit)
    (block,) = brain.section(fitted, [1], fitted.data()).blocks
    assert 'pip install ".[brain]"' in block.text
    assert "extra `brain`" in brain.missing_picture(fitted, None)
    for call in (lambda: plots.brain(fit), lambda: cohort_of(MEASURES, adjacency="anatomical")):
        with pytest.raises(BgsmtrError, match="pip install nibabel abagen"):
            call()


@pytest.mark.parametrize(
    ("measures", "atlas", "words"),
    [(["HDL", "LDL"], None, ""), (MEASURES, "none", ""), (["lh_G_cuneus", "rh_G_cuneus"], None, "--atlas")],
)
def test_measures_of_no_atlas_ask_for_no_extra(measures, atlas, words, no_extra):
    fitted = Fitted.open(bgsmtr_dask.fit(cohort_of(measures, atlas=atlas), model="marginal"))
    sentence, blocks = brain.missing_picture(fitted, fitted.data()), brain.section(fitted, [0], fitted.data()).blocks
    assert (words in sentence, "extra" in sentence, len(blocks)) == (True, False, bool(words))
    assert bool(sentence) == bool(words)


def test_a_fit_is_drawn_without_its_cohort(nibabel, tmp_path):
    fit = bgsmtr_dask.fit(cohort_of(MEASURES, store=tmp_path / "cohort"), tmp_path / "fit", model="marginal")
    shutil.rmtree(tmp_path / "cohort")
    assert shown(plots.brain(fit, show="asymmetry"))[1][0] == "outlined"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"show": "p"}, "effects, asymmetry, heritability"),
        ({"limit": 0}, "above 0"),
        ({"variant": "rs0"}, "has no variant"),
        ({"atlas": "none"}, "names a region of no atlas"),
        ({"atlas": "destrieux"}, "desikan-killiany, none, or files"),
        ({"show": "heritability"}, "--kinship"),
    ],
)
def test_mistakes_are_named(fit, nibabel, keywords, words):
    with pytest.raises(BgsmtrError, match=words):
        plots.brain(fit, **keywords)
