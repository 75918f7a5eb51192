"""What each figure draws is what the stores and the tables hold."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.text import Text

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def drawn(axes, kind):
    return [collection for collection in axes.collections if isinstance(collection, kind)]


def segments(collection):
    return np.array([path.vertices for path in collection.get_paths()]).reshape(-1, 2, 2)


def measures_of(title, names):
    return [name if title == "Unpaired" else f"{title}_{name}" for name in names]


def pairs_of(table):
    return set(zip(table["variant"], table["phenotype"], strict=True))


def cells(figure):
    """The selection map's effects by variant and measure, and the pairs that it marks."""
    panels = [axes for axes in figure.axes if axes.get_title("left")]
    variants, effects, marked = labels(panels[0].yaxis), {}, set()
    for axes in panels:
        measures = measures_of(axes.get_title("left"), labels(axes.xaxis))
        effects |= {
            (variants[row], measures[column]): value
            for (row, column), value in np.ndenumerate(drawn(axes, QuadMesh)[0].get_array())
        }
        marked |= {(variants[int(y)], measures[int(x)]) for x, y in drawn(axes, PathCollection)[0].get_offsets()}
    return effects, marked


def in_full(table):
    """With the one long name as the figures shorten it."""
    return table.replace({"variant": {"<script>alert(1)</script>": "<script>ale…)</script>"}})


@pytest.mark.parametrize("name", ["vb", "gibbs", "nonspatial", "wang", "sparse", "marginal"])
def test_the_selection_map_marks_what_select_selects_and_colours_the_means(stores, name):
    effects, marked = cells(plots.selection_map(stores[name], alpha=0.1))
    means = in_full(bgsmtr_dask.summary(stores[name])).set_index(["variant", "phenotype"])["mean"]
    assert marked
    assert marked == pairs_of(in_full(bgsmtr_dask.select(stores[name], alpha=0.1)))
    np.testing.assert_array_equal(list(effects.values()), means[list(effects)])


def test_the_selection_map_sets_each_gene_beside_its_variants(stores):
    panels = [axes for axes in plots.selection_map(stores["wang"]).axes if axes.get_title("left")]
    genes = in_full(bgsmtr_dask.summary(stores["wang"])).groupby("variant")["gene"].first()
    rows = genes[labels(panels[0].yaxis)].to_numpy()
    assert {text.get_text(): text.xy[1] for text in panels[-1].texts} == {
        gene: np.flatnonzero(rows == gene).mean() for gene in rows
    }


def test_with_no_selection_the_map_shows_the_strongest_variants_unmarked(stores):
    effects, marked = cells(plots.selection_map(stores["vb"], c_star=50))
    table = in_full(bgsmtr_dask.summary(stores["vb"]))
    strongest = (table["mean"].abs() / table["sd"]).groupby(table["variant"]).max().nlargest(10)
    assert not marked
    assert {variant for variant, _ in effects} == set(strongest.index)


@pytest.mark.parametrize(("bins", "width"), [(600, 1), (8, 4)])
def test_every_selected_pair_is_marked_at_its_gene(stores, monkeypatch, bins, width):
    monkeypatch.setattr("bgsmtr_dask.analysis.findings._MOST_BINS", bins)
    figure = plots.selected_pairs(stores["nonspatial"])
    variants = bgsmtr_dask.summary(stores["nonspatial"]).drop_duplicates("variant")
    order = [name for _, gene in variants.groupby("gene", sort=False) for name in gene["variant"]]
    selected, marked, counts = bgsmtr_dask.select(stores["nonspatial"]), set(), {}
    for axes, margin in zip(figure.axes[::2], figure.axes[1::2], strict=True):
        measures = measures_of(axes.get_ylabel(), labels(axes.yaxis))
        marked |= {(x // width, measures[round(y)]) for x, y in segments(axes.collections[0]).mean(axis=1)}
        counts |= {measure: bar.get_width() for measure, bar in zip(measures, margin.patches, strict=True)}
    assert marked == {(order.index(variant) // width, measure) for variant, measure in pairs_of(selected)}
    assert {measure: count for measure, count in counts.items() if count} == dict(selected["phenotype"].value_counts())


@pytest.mark.parametrize(
    ("name", "height"),
    [
        ("vb", lambda table: table["mean"].abs() / table["sd"]),
        ("wang", lambda table: table["mean"].abs()),
        ("sparse", lambda table: table["pip"]),
        ("marginal", lambda table: -np.log10(table["p_value"])),
    ],
)
def test_the_manhattan_plot_has_each_variants_height_in_the_genomes_order(stores, name, height):
    axes = plots.manhattan(stores[name]).axes[0]
    cohort, table = bgsmtr_dask.open_cohort(stores["cohort"]), bgsmtr_dask.summary(stores[name])
    numbers = [{"2": 2, "10": 10, "X": 23}[chromosome] for chromosome in cohort["chromosome"].values]
    order = cohort["variant"].values[np.lexsort((cohort["position"].values, numbers))]
    points = np.concatenate([line.get_xydata() for line in axes.lines])
    along = points[points[:, 0].argsort()]
    np.testing.assert_allclose(along[:, 1], height(table).groupby(table["variant"]).max()[order], rtol=1e-6)
    marked = order[np.isin(along[:, 0], axes.lines[-1].get_xdata())]
    assert set(marked) == set(bgsmtr_dask.select(stores[name])["variant"])
    assert labels(axes.xaxis) == ["2", "10", "X"]
    named = {text.get_text(): text.get_position() for text in axes.texts}
    place = axes.transLimits.transform(along[order == "$x$"][0])
    np.testing.assert_allclose(named["$x$"], place, atol=0.03)


def test_intervals_are_each_fits_own_though_the_fits_have_different_measures(stores):
    names = ["gibbs", "nonspatial", "wang"]
    left, right, unpaired = plots.intervals(*(stores[name] for name in names), variant="$x$").axes
    for index, name in enumerate(names):
        table = bgsmtr_dask.summary(stores[name]).query("variant == '$x$'").set_index("phenotype")
        for axes, named in ((left, left), (right, left), (unpaired, unpaired)):
            rows = table.reindex(measures_of(axes.get_title("left"), labels(named.yaxis)))
            np.testing.assert_array_equal(axes.lines[index + 1].get_xdata(), rows["mean"])
            np.testing.assert_array_equal(segments(axes.collections[index])[:, :, 0], rows[["lower", "upper"]])


def test_left_and_right_have_the_correlations_and_counts_of_the_adjusted_measures(stores):
    cohort = bgsmtr_dask.open_cohort(stores["cohort"])
    adjusted = pd.DataFrame(prepared(cohort)[1], columns=cohort["phenotype"].values)
    _, dots, highest, *_ = plots.left_right(stores["vb"]).axes
    regions = labels(dots.yaxis)
    wanted = [adjusted[f"Left_{region}"].corr(adjusted[f"Right_{region}"]) for region in regions]
    assert len(regions) == 4
    np.testing.assert_allclose(dots.lines[0].get_xdata(), wanted)
    counts = np.histogram2d(adjusted[f"Right_{regions[0]}"], adjusted[f"Left_{regions[0]}"], np.linspace(-4, 4, 33))[0]
    np.testing.assert_array_equal(highest.collections[0].get_array().filled(0), counts)


def prepared(cohort):
    covariates = np.column_stack([np.ones(cohort.sizes["subject"]), cohort["covariates"].values])
    design, measures = (
        values - covariates @ np.linalg.lstsq(covariates, values)[0]
        for values in (cohort["genotypes"].values.astype(float), cohort["phenotypes"].values)
    )
    return design, measures / measures.std(axis=0, ddof=1)


@pytest.mark.parametrize("name", ["vb", "nonspatial", "sparse"])
def test_the_noise_check_sets_the_models_covariance_against_the_residuals(stores, name):
    design, measures = prepared(bgsmtr_dask.open_cohort(stores["cohort"]))
    fit, record = bgsmtr_dask.open_fit(stores[name]), bgsmtr_dask.info(stores[name])
    effects = fit["summary/mean"].values
    residuals = measures[:, : effects.shape[1]] - design @ effects
    if name == "vb":
        weights = fit["constant_data/adjacency"].values
        model = np.kron(np.linalg.inv(np.diag(weights.sum(axis=1)) - record["rho"] * weights), record["Sigma"])
    else:
        model = fit["noise/covariance"].values if name == "sparse" else record["sigma2"] * np.eye(9)
    by_title = {axes.get_title("left"): axes for axes in plots.noise_covariance(stores[name]).axes}
    order = [0, 2, 4, 6, 1, 3, 5, 7, 8][: len(model)]
    for index, (title, matrix) in enumerate({"Model": model, "Residuals": residuals.T @ residuals / 147}.items()):
        scale = np.sqrt(np.diag(matrix))
        correlation = matrix / np.outer(scale, scale)
        np.testing.assert_allclose(by_title[title].images[0].get_array(), correlation[order][:, order], atol=1e-9)
        np.testing.assert_allclose(by_title["SD of a measure"].lines[0].get_data()[index], scale)
        points = by_title["Correlation of two measures"].lines[0].get_data()[index]
        np.testing.assert_allclose(points, correlation[np.triu_indices(len(model), 1)], atol=1e-9)


def test_the_residuals_are_the_same_from_a_cohort_in_many_chunks(tmp_path):
    rng = np.random.default_rng(0)
    counts, measures = rng.binomial(2, 0.4, (50, 12)), rng.normal(size=(50, 4))
    cohort = bgsmtr_dask.from_arrays(counts, measures, store=tmp_path / "cohort", chunks=(20, 5))
    fit = bgsmtr_dask.fit(cohort, tmp_path / "fit", method="vb", lambda2=1)
    residuals = measures / measures.std(axis=0, ddof=1) - counts @ fit["summary/mean"].values.astype(float)
    points = plots.noise_covariance(tmp_path / "fit").axes[-1].lines[0]
    np.testing.assert_allclose(points.get_ydata(), residuals.std(axis=0, ddof=1))
    with pytest.raises(BgsmtrError, match="has a position"):
        plots.manhattan(tmp_path / "fit")


def test_traces_are_the_stored_draws_of_the_effects_that_they_name(stores):
    fit, table = bgsmtr_dask.open_fit(stores["gibbs"]), bgsmtr_dask.summary(stores["gibbs"])
    figure, titles = plots.traces(stores["gibbs"]), {}
    for chains, running in zip(figure.axes[::2], figure.axes[1::2], strict=True):
        name, _, reasons = chains.get_title("left").rpartition(" (")
        row = table[table["variant"] + " on " + table["phenotype"] == name].iloc[0]
        draws = fit["posterior/W"].sel(variant=row["variant"], phenotype=row["phenotype"])
        np.testing.assert_array_equal([line.get_ydata() for line in chains.lines], draws)
        assert running.lines[1].get_ydata()[-1] == pytest.approx(row["rhat"], rel=1e-6)
        titles |= dict.fromkeys(reasons.removesuffix(")").split(", "), row.name)
    assert titles["largest R-hat"] == table["rhat"].idxmax()
    assert titles["least ESS"] == table["ess_bulk"].idxmin()
    assert titles["strongest effect"] == (table["mean"].abs() / table["sd"]).idxmax()


def test_the_noises_traces_are_its_stored_draws(stores):
    posterior = bgsmtr_dask.open_fit(stores["gibbs"])["posterior"]
    sigma = posterior["Sigma"].values
    shown = [[line.get_ydata() for line in axes.lines] for axes in plots.traces(stores["gibbs"], noise=True).axes[::2]]
    np.testing.assert_array_equal(shown, [sigma[..., 0, 0], sigma[..., 0, 1], sigma[..., 1, 1], posterior["kappa"]])


def test_the_histograms_count_every_coefficient(stores):
    table = bgsmtr_dask.summary(stores["gibbs"])
    for axes, column in zip(plots.rhat(stores["gibbs"]).axes, ("rhat", "ess_bulk"), strict=True):
        counts, edges, _ = axes.patches[0].get_data()
        assert counts.sum() == len(table)
        np.testing.assert_array_equal(counts, np.histogram(table[column].astype(float), edges)[0])


def test_the_elbo_and_the_cross_validation_are_the_stored_ones(stores):
    bounds = bgsmtr_dask.open_fit(stores["vb"])["variational/elbo"]
    np.testing.assert_array_equal(plots.elbo(stores["vb"]).axes[0].lines[0].get_ydata(), bounds)
    errors = bgsmtr_dask.open_fit(stores["wang"])["cross_validation/error"].values
    texts = plots.cross_validation(stores["wang"]).axes[0].texts
    np.testing.assert_allclose([float(text.get_text()) for text in texts], errors.ravel(), atol=5e-5)


@pytest.fixture(scope="module")
def grid(stores):
    return xr.open_zarr(stores["grid"]).load()


@pytest.mark.parametrize(("criterion", "sign"), [("waic", 1), ("loo", 1), ("elbo", -1)])
def test_the_grid_shows_each_points_distance_from_the_best(stores, grid, criterion, sign):
    axes = plots.tuning_grid(stores["grid"], criterion=criterion).axes[0]
    loss = sign * grid[criterion].values
    np.testing.assert_allclose(axes.collections[0].get_array(), loss - loss.min())
    assert axes.patches[0].get_xy() == divmod(loss.argmin(), 3)[::-1]
    assert (labels(axes.yaxis), labels(axes.xaxis)) == (["0.2", "0.8"], ["10", "300", "10,000"])
    doubtful = (grid["converged"] == 0) | (grid.get(f"{criterion}_unreliable", 0) > 0)
    assert [text.get_text().endswith("*") for text in axes.texts] == doubtful.values.ravel().tolist()


def curves(axes):
    """The curves that have a key, by name, and all curves in order."""
    rest, *named = axes.lines
    every = [*rest.get_ydata().reshape(-1, 4)[:, :3], *(line.get_ydata() for line in named)]
    keys = (text.get_text() for text in axes.get_legend().get_texts())
    return {key: line.get_ydata() for key, line in zip(keys, named, strict=False)}, sorted(map(tuple, every))


def test_selections_and_paths_against_lambda2_are_the_grids(stores, grid):
    counts = plots.selection_counts(stores["grid"], rho=0.8).axes[0]
    paths = plots.regularisation_paths(stores["grid"], rho=0.8, phenotypes="Right_海馬").axes[0]
    measure = grid["phenotype"].values.tolist().index("Right_海馬")
    for axes, values in ((counts, grid["selected"][1]), (paths, grid["mean"][1, :, :, measure])):
        named, every = curves(axes)
        assert every == sorted(map(tuple, values.values.T))
        assert len(named) >= 3
        for name, curve in named.items():
            np.testing.assert_array_equal(curve, values[:, values[values.dims[1]].values.tolist().index(name)])


def test_the_calibration_is_drawn_as_its_table_has_it(stores):
    table = pd.read_csv(stores.folder / "calibration.csv")
    counts, rates = plots.calibration(stores["vb"], stores.folder / "calibration.csv").axes
    for line, column in zip([*counts.lines[:2], rates.lines[0]], table.columns[1:4], strict=True):
        np.testing.assert_allclose(line.get_xydata(), table[["c_star", column]])
    assert counts.lines[2].get_xdata()[0] == pytest.approx(table["c_star"][table["default"]].item())


def test_studies_are_drawn_with_two_monte_carlo_errors(stores):
    table = pd.read_csv(stores["estimation"] / "results.csv")
    columns = ["mse", "correlation", "bias2", "coverage", "posterior_sd"]
    for axes, column in zip(plots.study(stores["estimation"]).axes, columns, strict=True):
        bars = np.array([segments(bar)[0, :, 0] for bar in axes.collections])
        np.testing.assert_allclose(bars.mean(axis=1), table[column])
        np.testing.assert_allclose(np.ptp(bars, axis=1), 4 * table[f"{column}_se"], atol=1e-12)
    table = pd.read_csv(stores["fdr"] / "results.csv")
    columns = ["fdr", "fdr_beyond_ld", "false_positive_rate", "power"]
    for axes, column in zip(plots.study(stores["fdr"]).axes, columns, strict=True):
        for index, (_, rows) in enumerate(table.groupby("method", sort=False)):
            np.testing.assert_allclose(axes.lines[index].get_xydata(), rows[["c_star", column]])
            band = pd.DataFrame(axes.collections[index].get_paths()[0].vertices).groupby(0)[1].max()
            np.testing.assert_allclose(band, rows[column] + 2 * rows[f"{column}_se"])


def test_each_credible_set_stands_beside_its_own_pattern(stores):
    sets = bgsmtr_dask.open_fit(stores["sparse"])["credible_sets"]
    figure = plots.credible_sets(stores["sparse"], first=2)
    assert len(figure.axes) == 4
    for row, (bars, pattern) in enumerate(zip(figure.axes[::2], figure.axes[1::2], strict=True), 1):
        members = sets["member_set"].values == row + 1
        assert bars.get_title("left") == f"Set {row + 1}"
        np.testing.assert_allclose(
            [bar.get_width() for bar in bars.patches], sets["member_probability"].values[members]
        )
        for index, places in enumerate(([0, 2, 4, 6], [1, 3, 5, 7], [8])):
            bounds = np.column_stack([sets[name].values[row, places] for name in ("lower", "upper")])
            np.testing.assert_array_equal(pattern.lines[index].get_ydata(), sets["mean"].values[row, places])
            np.testing.assert_array_equal(segments(drawn(pattern, LineCollection)[index])[:, :, 1], bounds)


def test_many_measures_are_cut_to_the_strongest_with_their_partners_and_the_figure_says_so(stores, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.reporting.figures.measures.MOST_NAMED", 4)
    figure = plots.intervals(stores["vb"], variant="=1+1")
    means = bgsmtr_dask.summary(stores["vb"]).query("variant == '=1+1'").set_index("phenotype")["mean"]
    strongest = means.abs().groupby(lambda name: name.partition("_")[2]).max().nlargest(2)
    regions = labels(figure.axes[0].yaxis)
    assert set(regions) == set(strongest.index)
    np.testing.assert_array_equal(figure.axes[1].lines[1].get_xdata(), means[measures_of("Right", regions)])
    assert "4 of 8 measures" in figure.get_supxlabel()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_figure_shows_in_a_notebook_with_names_that_are_not_valid_mathematics(stores):
    formatters = pytest.importorskip("IPython.core.formatters")
    figure = plots.selection_map(stores["vb"])
    assert {"$x$", r"$\broken{$"} <= {text.get_text() for text in figure.findobj(Text)}
    assert formatters.DisplayFormatter().format(figure)[0]["image/png"].startswith(b"\x89PNG")
    figure.savefig(io.BytesIO(), format="pdf")


def test_plotting_leaves_pyplot_and_the_users_style_alone(stores):
    script = (
        "import sys, matplotlib; from bgsmtr_dask import plots; matplotlib.rcParams['font.size'] = 21;"
        f"plots.elbo({str(stores['vb'])!r});"
        "assert 'matplotlib.pyplot' not in sys.modules and matplotlib.rcParams['font.size'] == 21"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("plot", "name", "keywords", "message"),
    [
        (plots.traces, "vb", {}, "not fitted by Gibbs"),
        (plots.elbo, "wang", {}, "has no ELBO"),
        (plots.cross_validation, "vb", {}, "has no cross-validation"),
        (plots.credible_sets, "vb", {}, "--model sparse"),
        (plots.credible_sets, "sparse", {"first": 4}, "no set 4"),
        (plots.credible_sets, "sparse", {"first": 0}, "no set 0"),
        (plots.noise_covariance, "marginal", {}, "no covariance to check"),
        (plots.intervals, "vb", {"variant": "rs99"}, "no variant 'rs99'"),
        (plots.tuning_grid, "vb", {}, "not a tuning grid"),
        (plots.tuning_grid, "grid", {"criterion": "aic"}, "has no 'aic'"),
        (plots.selection_counts, "grid", {"rho": 0.3}, "no rho = 0.3"),
        (plots.regularisation_paths, "grid", {"phenotypes": ["x"]}, "no measure 'x'"),
    ],
)
def test_a_figure_that_the_store_cannot_give_is_refused_with_the_reason(stores, plot, name, keywords, message):
    with pytest.raises(BgsmtrError, match=message):
        plot(stores[name], **keywords)
