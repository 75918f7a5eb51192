"""Stores as xarray objects."""

import dask
import pandas as pd
import pytest

import bgsmtr_dask

VARIANTS = ["rs1", "Δ32", "変異", "ε4 🧬", "NA"]
GENES = ["APOE", "CCR5", "Größe", "APOE", "ǅ"]
MEASURES = ["Left_Hippocampe_antérieur", "Right_Hippocampe_antérieur", "Left_海马", "Right_海马"]
SUBJECTS = [f"sujet-é{number}" for number in range(40)]


def test_labels_of_any_script_come_back_and_select(data, tmp_path):
    labels = {"subjects": SUBJECTS, "variants": VARIANTS, "phenotype_names": MEASURES, "genes": GENES}
    cohort = bgsmtr_dask.from_arrays(*data, **labels)
    assert cohort["gene"].values.tolist() == GENES
    assert cohort["phenotypes"].sel(subject="sujet-é7", phenotype="Right_海马").values == data[1][7, 3]
    assert (cohort["genotypes"].sel(variant=["変異", "NA"]).values == data[0][:, [2, 4]]).all()
    fit = bgsmtr_dask.fit(cohort, method="vb")
    bgsmtr_dask.summary(fit, tmp_path / "summary.csv")
    table = pd.read_csv(tmp_path / "summary.csv", keep_default_na=False).set_index(["variant", "phenotype"])
    mean = fit["summary/mean"].sel(variant="変異", phenotype="Left_海马")
    assert table.loc[("変異", "Left_海马"), ["gene", "mean"]].tolist() == ["Größe", pytest.approx(float(mean))]


@pytest.mark.parametrize("name", ["my study [1]", "étude *", "50% a::b #1"])
def test_a_path_is_never_a_pattern(data, tmp_path, name):
    neighbours = [tmp_path / other / "cohort.zarr" / "zarr.json" for other in ("my study 1", "étude 2")]
    for file in neighbours:
        file.parent.mkdir(parents=True)
        file.write_text("another's")
    folder = tmp_path / name
    for force in (False, True):
        bgsmtr_dask.from_arrays(*data, store=folder / "cohort.zarr", force=force)
        fit = bgsmtr_dask.fit(folder / "cohort.zarr", folder / f"{name}.zarr", method="vb", force=force)
        bgsmtr_dask.summary(fit, folder / f"{name}.csv", force=force)
    assert len(pd.read_csv(folder / f"{name}.csv")) == 20
    assert [file.read_text() for file in neighbours] == ["another's"] * 2


def test_opening_a_store_and_finding_it_again_compute_nothing(cohort, tmp_path):
    bgsmtr_dask.fit(cohort, tmp_path / "fit", method="vb")
    with dask.config.set(scheduler=lambda *graph, **options: pytest.fail("an array was computed")):
        assert bgsmtr_dask.info(bgsmtr_dask.open_cohort(cohort))["kind"] == "cohort"
        assert bgsmtr_dask.info(bgsmtr_dask.open_fit(tmp_path / "fit"))["kind"] == "fit"


def test_an_object_that_was_sliced_by_subject_edited_or_outdated_is_refused(cohort, data):
    opened = bgsmtr_dask.open_cohort(cohort)
    for changed in (opened.isel(subject=slice(30)), opened.assign(phenotypes=opened["phenotypes"] * 2)):
        with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"sliced along `subject`|was edited"):
            bgsmtr_dask.fit(changed, method="vb")
    bgsmtr_dask.from_arrays(data[0], -data[1], store=cohort, force=True)
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="has changed since"):
        bgsmtr_dask.fit(opened, method="vb")


def test_draws_too_large_to_load_stay_with_dask(small, monkeypatch):
    fit = bgsmtr_dask.fit(small.cohort, chains=1, draws=20, warmup=0)
    assert fit.posterior["W"].chunks is None
    monkeypatch.setattr("bgsmtr_dask.store.labelled._MOST_WITHOUT_DASK", fit.posterior["W"].nbytes)
    large = bgsmtr_dask.open_fit(fit.attrs["source"])
    assert large.posterior["W"].chunks
    assert large.posterior["W"].equals(fit.posterior["W"])
