"""What a run says of cohorts whose truth is known."""

import html

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import bgsmtr_dask as bg
from tests.brain.test_atlas_files import write_annots

pytestmark = pytest.mark.usefixtures("no_figures")
SUBJECTS, VARIANTS, REGIONS = 500, 40, "abcdef"


@pytest.fixture
def said(tmp_path, capsys):
    """Run on independent variants a tenth of a megabase apart, of which the first has these effects on the left and on
    the right. The last is its proxy, at `distance`. Returns the closing lines, and the report."""

    def run(left, right, distance=None, **keywords):
        rng = np.random.default_rng(1)
        counts, positions = rng.binomial(2, 0.4, (SUBJECTS, VARIANTS)), 1 + 100_000 * np.arange(VARIANTS)
        if distance:
            counts[:, -1], positions[-1] = np.where(rng.random(SUBJECTS) < 0.8, counts[:, 0], counts[:, -1]), distance
        ids = [f"person{number}" for number in range(SUBJECTS)]
        labels = {"sid": [f"rs{number}" for number in range(VARIANTS)], "bp_position": positions}
        to_bed(tmp_path / "g.bed", counts, {"iid": ids, "chromosome": ["1"] * VARIANTS} | labels)
        effects = np.column_stack(np.broadcast_arrays(left, right, np.empty(len(REGIONS)))[:2]).ravel()
        measures = np.outer(counts[:, 0], effects) + rng.normal(size=(SUBJECTS, len(effects)))
        names = [f"{side}_{region}" for region in REGIONS for side in ("Left", "Right")]
        pd.DataFrame(measures, pd.Index(ids, name="id"), names).to_csv(tmp_path / "y.csv")
        capsys.readouterr()
        files = {"genotypes": tmp_path / "g.bed", "phenotypes": tmp_path / "y.csv"}
        bg.run(tmp_path / "run", **files, **{"spatial": "none"} | keywords)
        return " ".join(capsys.readouterr().out.split()), html.unescape((tmp_path / "run/report.html").read_text())

    return run


@pytest.mark.parametrize(
    ("left", "right", "words"),
    [
        (-1.0, 0.0, "The effect is larger on the left in"),
        (0.0, 1.0, "The effect is larger on the right in"),
        ([1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], "It differs between the sides in 6 regions"),
        (1.0, 1.0, None),
    ],
    ids=str,
)
def test_the_side_is_named_by_the_size_of_the_effect_and_not_by_its_sign(said, left, right, words):
    printed = said(left, right)[0]
    assert "rs0 (1:1; set 1)" in printed
    assert words in printed if words else "sides" not in printed and "larger on" not in printed


@pytest.mark.parametrize(("distance", "is_echo"), [(5_000_000, True), (50_000_000, False)])
def test_a_proxys_locus_is_explained_and_is_called_an_echo_only_if_it_is_near(said, distance, is_echo):
    printed, page = said(0.8, 0.8, distance)
    assert "The scan finds 2 loci" in printed
    assert "rs39 (1:" + f"{distance}; locus 2, with no credible set)" in printed
    assert "There is no credible set for 1 locus (numbered 2)" in page
    assert ("1 of the 2 may only echo" in printed) == is_echo


def test_a_spatial_fit_that_shrinks_the_finding_away_is_called_out(said, tmp_path):
    printed, page = said([0.6, 0, 0, 0, 0, 0], 0.0, spatial="all", draws=100)
    estimates = {name: bg.summary(tmp_path / f"run/{name}.zarr")["mean"][0] for name in ("spatial", "marginal")}
    assert f"to about {estimates['spatial'] / estimates['marginal']:.0%} of the scan's" in printed
    assert "The spatial model selects no variant of 1 credible set" in page


def test_gaps_that_were_filled_with_means_make_no_side_larger(said, tmp_path, capsys):
    printed = said(1.0, 0.0, missing_measures="mean")[0]
    assert "larger on" not in printed
    assert "can make equal sides differ" in printed
    bg.summary(tmp_path / "run/marginal.zarr", by="region")
    assert "can make equal sides differ" in capsys.readouterr().err


def test_a_set_on_a_measure_that_the_spatial_model_lacks_is_not_blamed_on_its_shrinkage(said, tmp_path):
    said([1, 0, 0, 0, 0, 0], 0.0, measures=["Left_a", "*_b", "*_c"], spatial="all", draws=40)
    page = (tmp_path / "run/report.html").read_text()
    assert "was not given the variant or the main measure of 1 credible set" in page
    assert "selects no variant of" not in page


def test_an_atlas_that_only_the_report_gets_is_still_described_and_checked(files, tmp_path, capsys):
    nibabel = pytest.importorskip("nibabel")
    measures = pd.read_csv(files["phenotypes"]).rename(columns=lambda name: name.replace("region", "part_"))
    measures.to_csv(tmp_path / "parts.csv", index=False)
    atlas = write_annots(nibabel, tmp_path, names=["unknown", "part_1", "part_2", "other"])
    bg.run(tmp_path / "run", **files | {"phenotypes": tmp_path / "parts.csv"}, atlas=atlas, spatial="none")
    out, err = capsys.readouterr()
    assert "4 of 6 measures" in err
    assert "lacks 2 of the measures' numbered parcels" in " ".join(out.split())


def test_outliers_are_named_in_the_opening_and_other_warnings_are_only_counted(files, tmp_path):
    measures = pd.read_csv(files["phenotypes"])[60:]
    measures.iloc[0, 1] = 30
    measures.to_csv(tmp_path / "secret.csv", index=False)
    bg.run(tmp_path / "run", **files | {"phenotypes": tmp_path / "secret.csv"}, spatial="none")
    page = (tmp_path / "run/report.html").read_text()
    assert "A few extreme values dominate Left_region1" in page
    assert "Reading the files gave 1 warning" in page
    assert "secret" not in page
