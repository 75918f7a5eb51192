import re

import numpy as np

from bgsmtr_dask.readers import files
from tests.cohort.study import Study, details


def test_a_dry_run_foretells_the_cohort_and_neither_reads_calls_nor_writes(tmp_path, capsys, monkeypatch):
    study = Study.of(tmp_path)
    frame = study.measures.assign(eTIV=range(24), age=np.arange(24.0) ** 0.5, note="x", CSF=np.arange(24) % 5 + 1)
    frame.iloc[:7, 0] = np.nan
    given = study.inputs(phenotypes=frame, adjust="age,age^2", maf=0.01)
    real = study.ingest(**given)
    before = sorted(tmp_path.rglob("*"))
    capsys.readouterr()
    monkeypatch.setattr(files, "_digest", None)
    monkeypatch.setattr("bgsmtr_dask.api.ingestion.connect", None)
    bed = tmp_path / "g.bed"
    bed.write_bytes(bed.read_bytes()[:3].ljust(bed.stat().st_size, b"\x55"))  # every call is missing now
    dry = study.ingest("new", **given, dry_run=True)
    assert sorted(tmp_path.rglob("*")) == before
    assert all(dry[name].values.tolist() == real[name].values.tolist() for name in ("subject", "phenotype"))
    assert all(details(dry)[topic] == details(real)[topic] for topic in ("subjects", "measures", "covariates"))
    out, err = capsys.readouterr()
    roles = dict(re.findall(r"^  (\w+)  +(.+)$", out, re.MULTILINE))
    assert list(roles) == ["subject", *frame.columns]
    assert [roles[name] for name in ("subject", "rh_b", "eTIV", "age", "CSF")] == [
        "subject ID", "measure, right of b", "left out: totals of the brain", "covariate, numeric", "measure, unpaired",
    ]  # fmt: skip
    assert "with a missing measure: S0, S1, S2, S3, S4, S5, S6." in out
    assert "--maf may drop more" in out
    assert "7 of 24 subjects (29%) were dropped" in err
