import shutil
import stat
from types import SimpleNamespace

import pandas as pd
import pytest

import bgsmtr_dask


def test_a_replacement_needs_room_beside_the_store_that_it_replaces(small, tmp_path, monkeypatch):
    bgsmtr_dask.fit(small.cohort, tmp_path / "fit.zarr", method="vb")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="of disk"):
        bgsmtr_dask.fit(small.cohort, tmp_path / "fit.zarr", method="vb", rho=0.5, force=True)


def test_predictions_name_subjects_and_so_are_closed_to_others(small, tmp_path):
    ids = pd.Index(small.cohort.subject.values, name="subject")
    pd.DataFrame(small.counts, ids, small.cohort.variant.values).to_csv(tmp_path / "new.csv")
    fit = bgsmtr_dask.fit(small.cohort, method="vb")
    bgsmtr_dask.predict(fit, tmp_path / "predicted.csv", genotypes=tmp_path / "new.csv")
    assert not (tmp_path / "predicted.csv").stat().st_mode & stat.S_IRWXO
