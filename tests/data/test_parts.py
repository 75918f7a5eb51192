"""A part of a cohort is a cohort: it gives what one that was ingested from those variants and measures gives."""

import shutil
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.inference import chains
from tests import synthetic
from tests.every_fit import FITS, fit_in_memory
from tests.released.commands import run
from tests.released.likeness import arrays, assert_same_values

pytestmark = pytest.mark.usefixtures("no_cluster")

SUBJECTS, VARIANTS = 60, 90
IDS, SNPS = [f"s{n}" for n in range(SUBJECTS)], np.array([f"rs{n}" for n in range(VARIANTS)])
MEASURES = [f"{side}_{region}" for region in "abcd" for side in ("lh", "rh")] + ["volume"]
CLOSE = {"rtol": 2e-3, "atol": 2e-4}
# Variants' places and measures' names. The whole is wide and stores no G, unless `tall` is asked for.
PARTS = {
    "contiguous": (tuple(range(10, 34)), tuple(MEASURES[2:8])),
    "scattered and wide": (tuple(n for n in range(VARIANTS) if n % 4), ("lh_a", "rh_a", "lh_d", "rh_d", "volume")),
    "reordered": ((40, 3, 12, 11, 29, 0, 20, 21), ("volume", "rh_c", "lh_c", "lh_a", "rh_a", "lh_b", "rh_b")),
}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """Files with missing calls, covariates, weights, genes and an adjacency."""
    folder, rng = tmp_path_factory.mktemp("parts"), np.random.default_rng(0)
    counts, measures, adjacency, _ = synthetic.study(0, SUBJECTS, VARIANTS, 4, causal=0)
    measures = np.column_stack([measures, rng.normal(size=SUBJECTS)]) + counts[:, [11, 21]] @ rng.normal(0, 1.5, (2, 9))
    counts = np.where(rng.random(counts.shape) < 0.03, np.nan, counts)
    covariates = pd.DataFrame({"age": rng.normal(size=SUBJECTS), "weight": rng.uniform(0.5, 2, SUBJECTS)}, IDS)
    covariates.to_csv(folder / "covariates.csv", index_label="subject")
    pd.DataFrame(adjacency, list("abcd"), list("abcd")).to_csv(folder / "adjacency.csv", index_label="region")
    genes = pd.DataFrame({"variant": SNPS, "gene": [f"gene{n // 5}" for n in range(VARIANTS)]})
    genes.to_csv(folder / "genes.csv", index=False)
    table = pd.DataFrame(measures + covariates[["age"]].to_numpy(), IDS, MEASURES)
    table.to_csv(folder / "measures.csv", index_label="subject")
    places = {"iid": IDS, "sid": SNPS, "chromosome": ["1"] * VARIANTS, "bp_position": 100 * np.arange(1, VARIANTS + 1)}
    to_bed(folder / "all.bed", counts, places | {"allele_1": ["A"] * VARIANTS, "allele_2": ["G"] * VARIANTS})

    @cache
    def cohort(variants=tuple(range(VARIANTS)), names=tuple(MEASURES), own_adjacency=True):
        at, paired = list(variants), [name for name in "abcd" if f"lh_{name}" in names and f"rh_{name}" in names]
        regions = sorted(paired, key=lambda region: min(names.index(f"{side}_{region}") for side in ("lh", "rh")))
        rows = ["abcd".index(region) for region in regions]
        return bgsmtr_dask.from_arrays(
            pd.DataFrame(counts[:, at], IDS, SNPS[at]),
            table[list(names)],
            genes=genes.gene[at].tolist(),
            adjacency=adjacency[np.ix_(rows, rows)] if own_adjacency and rows else None,
            covariates=covariates[["age"]],
            weights=covariates["weight"],
            chunks=(60, 32) if own_adjacency else (25, 16),
        )

    def ingest(name, **flags):
        files = {key: folder / f"{key}.csv" for key in ("covariates", "genes", "adjacency")}
        files |= {"genotypes": folder / "all.bed", "phenotypes": folder / "measures.csv"}
        return bgsmtr_dask.ingest(folder / name, **files, adjust=["age"], weights="weight", **flags)

    @cache
    def both(name, **options):
        variants, names = PARTS[name]
        whole = cohort(**options) if "variants" not in options else cohort(options.pop("variants"), **options)
        return whole.isel(variant=list(variants)).sel(phenotype=list(names)), cohort(variants, names, **options)

    return SimpleNamespace(folder=folder, cohort=cohort, ingest=ingest, both=both, whole=cohort())


def assert_same_arrays(new, old):
    """All but working arrays, and diagnostics that go by ranks, which rounding can swap."""
    for path in new.keys() | old.keys():
        if path in ("slabs/location", "slabs/scale"):  # rounding decides them where a slab has no weight
            np.testing.assert_allclose(*(each[path] * each["slabs/weight"] for each in (new, old)), **CLOSE)
        elif not (path.startswith("_work") or path.endswith(("rhat", "ess_bulk", "ess_tail"))):
            assert_same_values(new[path], old[path], path, CLOSE)


def assert_same(found, wanted):
    assert_same_arrays(*(arrays(each if isinstance(each, Path) else each.attrs["source"]) for each in (found, wanted)))


def assert_fit_alike(cohorts, how):
    """In memory, which is quicker, and is the same fit."""
    found, wanted = (fit_in_memory(how, open_data(cohort)) for cohort in cohorts)
    assert found.record == wanted.record
    assert_same_arrays(found.store._values, wanted.store._values)


def assert_same_frames(found, wanted):
    assert len(wanted) > 0
    pd.testing.assert_frame_equal(found, wanted, **CLOSE)


@pytest.mark.parametrize("how", [pytest.param(how, marks=[pytest.mark.slow] * ("iterative" in how)) for how in FITS])
@pytest.mark.parametrize("part", PARTS)
def test_a_slice_fits_as_a_cohort_of_its_own(given, part, how):
    if part == "reordered" and "iterative" in how:  # its blocks are of neighbours
        with pytest.raises(BgsmtrError, match="Sort the slice"):
            bgsmtr_dask.fit(given.both(part)[0], **FITS[how])
    else:
        assert_fit_alike(given.both(part), how)


@pytest.mark.parametrize("how", ["vb-dense", "sparse", "wang-cross-validated"])
def test_a_slice_takes_its_share_of_a_stored_gram_matrix_and_has_its_own_default_adjacency(given, how):
    cohorts = given.both("reordered", variants=tuple(range(50)), own_adjacency=False)
    assert_fit_alike(cohorts, how)


@pytest.mark.parametrize("how", ["gibbs", "vb-kernel", "sparse"])
@pytest.mark.slow
def test_a_slice_streams_on_workers(given, how, on_workers, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.data.genotypes._FEW_GENOTYPES", 0)
    monkeypatch.setattr("bgsmtr_dask.inference.sparse.FEW_VARIANTS", 0)
    part, own = given.both("scattered and wide")
    found = bgsmtr_dask.fit(part, **FITS[how], **on_workers)
    assert bgsmtr_dask.info(found)["route"] in ("kernel", "streamed")
    assert_same(found, bgsmtr_dask.fit(own, **FITS[how]))


@pytest.mark.parametrize("how", ["gibbs", "vb-kernel", "vb-iterative", "nonspatial-vb", "wang", "sparse", "marginal"])
def test_a_slice_may_be_one_variant_and_one_pair_or_measure(given, how):
    names = ("lh_b", "rh_b") if "model" not in FITS[how] else ("volume",)
    part = given.whole.sel(variant="rs11", phenotype=list(names) if len(names) > 1 else names[0])
    assert_fit_alike((part, given.cohort((11,), names)), how)


@pytest.mark.parametrize(
    ("flags", "variants", "measures"),
    [
        ("--extract list.txt", [3, 11, 40], 8),
        ("--extract-region 1:1000-2200 --measures *_a --measures *_c", range(9, 22), 4),
        ("--extract-gene gene2,gene4 --extract list.txt", [3, *range(10, 15), *range(20, 25), 40], 8),
    ],
)
def test_the_flags_of_fit_pick_what_those_of_ingest_do(given, flags, variants, measures, tmp_path):
    (tmp_path / "list.txt").write_text("rs40\nrs3\nrs11\n")
    files = " ".join(f"--{key} {given.folder / key}.csv" for key in ("covariates", "genes", "adjacency"))
    files += f" --genotypes {given.folder / 'all.bed'} --phenotypes {given.folder / 'measures.csv'}"
    run(f"ingest own {files} --adjust age --weights weight {flags}", tmp_path)
    run("fit own wanted --method vb", tmp_path)
    run(f"fit {given.ingest('whole').attrs['source']} found --method vb {flags}", tmp_path)
    summary = bgsmtr_dask.open_fit(tmp_path / "found").summary
    assert (summary["variant"].values.tolist(), summary.sizes["phenotype"]) == (SNPS[list(variants)].tolist(), measures)
    assert_same(tmp_path / "found", tmp_path / "wanted")


@pytest.mark.parametrize("model", ["spatial", "nonspatial", "wang"])
def test_a_slice_is_tuned_as_a_cohort_of_its_own(given, model):
    grid = {"lambda2": [3, 300], "draws": 50} | ({"rho": 0.5} if model == "spatial" else {"lambda2_gene": 2})
    assert_same(*(bgsmtr_dask.tune(cohort, model=model, **grid) for cohort in given.both("reordered")))


@pytest.mark.parametrize(("kind", "part"), [("estimation", "reordered"), ("fdr", "scattered and wide")])
@pytest.mark.slow
def test_a_slice_is_studied_as_a_cohort_of_its_own(given, kind, part):
    options = {"replicates": 3, "methods": "vb,marginal", "noise": "residuals"}
    assert_same_frames(*(bgsmtr_dask.study(kind, cohort=cohort, **options) for cohort in given.both(part)))


@pytest.mark.parametrize(
    ("part", "how"),
    [
        ("reordered", "vb-dense"),
        ("reordered", "sparse"),
        ("scattered and wide", "nonspatial-kernel"),
    ],
)
@pytest.mark.slow
def test_all_that_follows_a_fit_sees_its_part(given, part, how):
    def tables(cohort):
        fit, other = bgsmtr_dask.fit(cohort, **FITS[how]), bgsmtr_dask.fit(cohort, method="vb", lambda2=50)
        yield bgsmtr_dask.select(fit, rule="bfdp", prior_null=0.5, units="raw")
        yield bgsmtr_dask.summary(fit, by="gene")
        yield bgsmtr_dask.calibrate(fit, permutations=2, alpha=0.5).drop(columns="fit")
        yield bgsmtr_dask.compare(fit, other).drop(columns="fit").set_axis(range(18), axis=1)
        yield bgsmtr_dask.predict(fit, genotypes=given.folder / "all.bed", covariates=given.folder / "covariates.csv")

    for found, wanted in zip(*map(tables, given.both(part)), strict=True):
        assert_same_frames(found, wanted)


@pytest.mark.slow
def test_the_report_and_the_plots_of_a_part_show_that_part(given, tmp_path):
    fits = [bgsmtr_dask.fit(cohort, method="vb") for cohort in given.both("reordered")]
    for plot in (plots.noise_covariance, plots.left_right, plots.selection_map):
        found, wanted = (
            [part.get_array() if part.get_array() is not None else part.get_offsets() for part in drawn]
            for drawn in ([*plot(fit).axes[0].images, *plot(fit).axes[0].collections] for fit in fits)
        )
        assert wanted
        for new, old in zip(found, wanted, strict=True):
            np.testing.assert_allclose(new, old, **CLOSE)
    bgsmtr_dask.report(fits[0], tmp_path / "report.html")
    assert "8 variants" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(BgsmtrError, match="different parts of a cohort"):
        bgsmtr_dask.report(fits[0], tmp_path / "other.html", others=[bgsmtr_dask.fit(given.whole, model="marginal")])


@pytest.mark.slow
def test_a_parts_fit_resumes_is_complete_gets_waic_later_and_keeps_out_another_part(given, tmp_path, monkeypatch):
    (part, own), options = given.both("reordered"), FITS["gibbs"] | {"waic": False}
    calls, segment = [], chains._run_segment

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return segment(*arguments)

    wanted = bgsmtr_dask.fit(own, **FITS["gibbs"], waic=True)
    monkeypatch.setattr(chains, "_run_segment", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        bgsmtr_dask.fit(part, tmp_path, **options)
    for _ in range(2):
        for other in (given.whole, part.isel(variant=slice(None, None, -1)), part.drop_sel(phenotype="volume")):
            with pytest.raises(BgsmtrError, match="--force"):
                bgsmtr_dask.fit(other, tmp_path, **options)
        bgsmtr_dask.fit(part, tmp_path, **options)
        assert len(calls) == 5
    assert_same(bgsmtr_dask.fit(part, tmp_path, **options | {"waic": True}), wanted)
    assert len(calls) == 5


def test_one_part_is_the_same_part_however_it_was_picked(given, tmp_path, capsys):
    bgsmtr_dask.fit(given.whole.isel(variant=slice(10, 15)), tmp_path, model="marginal")
    bgsmtr_dask.fit(given.whole.isel(variant=slice(30)), tmp_path, model="marginal", extract_gene="gene2")
    assert "already complete" in capsys.readouterr().err


def test_only_the_spatial_model_minds_a_split_pair(given):
    variants, names = tuple(range(10, 20)), ("lh_a", "rh_a", "rh_b", "lh_c", "rh_c")
    part = given.whole.isel(variant=list(variants)).sel(phenotype=list(names))
    for refused in (
        lambda: bgsmtr_dask.fit(part),
        lambda: bgsmtr_dask.fit(part, extract_gene="gene2"),
        lambda: bgsmtr_dask.fit(given.whole, measures=names),
        lambda: bgsmtr_dask.tune(part),
        lambda: bgsmtr_dask.study("fdr", cohort=part),
    ):
        with pytest.raises(BgsmtrError, match=r"needs both sides of a region.*rh_b"):
            refused()
    for how in ("nonspatial-vb", "wang", "sparse", "marginal"):
        own = given.cohort(variants, names)
        assert_fit_alike((part, own), how)


@pytest.mark.parametrize(
    ("narrow", "message"),
    [
        (lambda whole: whole.isel(variant=slice(0)), "has no variant"),
        (lambda whole: whole.isel(phenotype=[]), "has no measure"),
        (lambda whole: whole.isel(variant=[1, 2, 1]), "twice"),
        (lambda whole: whole.isel(phenotype=[0, 1, 0]), "twice"),
        (lambda whole: whole.isel(subject=slice(30)), "along `subject`"),
        (lambda whole: whole.isel(subject=slice(None, None, -1)), "along `subject`"),
        (lambda whole: whole.isel(subject=0), "along `subject`"),
        (lambda whole: whole.assign(genotypes=whole["genotypes"] * 0), "was edited"),
        (lambda whole: whole.isel(variant=[1, 2]).assign_coords(variant=["rs2", "rs1"]), "was edited"),
        (lambda whole: whole.isel(variant=[1, 2]).assign_coords(variant=["x", "y"]), "was edited"),
        (lambda whole: whole.isel(variant=1, drop=True), "lost its labels"),
    ],
)
def test_what_is_no_part_is_refused_before_anything_is_written(given, narrow, message, tmp_path):
    for command in (
        bgsmtr_dask.fit,
        bgsmtr_dask.tune,
        lambda cohort, out: bgsmtr_dask.study("fdr", out, cohort=cohort),
    ):
        with pytest.raises(BgsmtrError, match=message):
            command(narrow(given.whole), tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        ({"extract_gene": "APOE"}, "no gene named APOE"),
        ({"extract_region": "2"}, "None of the 90 variants"),
        ({"extract": "absent.txt"}, "Check --extract"),
        ({"measures": "area*"}, "area"),
    ],
)
def test_a_flag_that_picks_nothing_is_named(given, picks, message):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.fit(given.ingest("whole"), **picks)


def test_a_slice_of_a_cohort_that_was_replaced_is_refused(given, small, tmp_path):
    part = bgsmtr_dask.open_cohort(shutil.copytree(given.whole.attrs["source"], tmp_path / "c")).isel(variant=[0, 1])
    bgsmtr_dask.from_arrays(small.counts, small.measures, store=tmp_path / "c", force=True)
    with pytest.raises(BgsmtrError, match="has changed since"):
        bgsmtr_dask.fit(part)
