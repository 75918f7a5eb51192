"""--adjacency anatomical, against the borders that a textbook gives."""

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort.anatomy import find_anatomy
from bgsmtr_dask.cohort.dry_run import rehearse
from bgsmtr_dask.maths.neighbours import completed
from tests.brain.pictures import THICKNESS, VOLUMES
from tests.cohort.study import Study, measures_for, said, warned

pytestmark = pytest.mark.usefixtures("no_cluster", "nibabel")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("neighbours"), [f"S{row}" for row in range(120)])


def both(*regions):
    return [f"{side}_{region}" for region in regions for side in ("lh", "rh")]


def planned(study, measures):
    plan = study.plan(phenotypes=measures_for(study.ids, measures), adjacency="anatomical")
    regions = [pair.region.removesuffix("_thickness") for pair in plan.measures.pairs]
    found = find_anatomy(plan.atlas, plan.measures, plan.account, is_adjacency=plan.is_anatomical)
    return pd.DataFrame(found.adjacency, regions, regions), plan


def neighbours(adjacency, region):
    return set(adjacency.index[adjacency[region] == 1])


@pytest.fixture
def whole(study):
    return planned(study, THICKNESS + VOLUMES)[0]


def test_neighbours_share_a_border(whole):
    assert whole.to_numpy()[:34, :34].sum() == 2 * 87
    assert np.isin(whole, [0, 1]).all()
    for region, wanted in {
        "transversetemporal": "superiortemporal insula",
        "pericalcarine": "cuneus lingual lateraloccipital precuneus",
        "frontalpole": "superiorfrontal rostralmiddlefrontal medialorbitofrontal",
        "precentral": "postcentral caudalmiddlefrontal parsopercularis superiorfrontal paracentral insula",
        "bankssts": "superiortemporal middletemporal inferiorparietal",
        "Pallidum": "Putamen",
        "Hippocampus": "Amygdala parahippocampal entorhinal",
        "Accumbens-area": "Caudate Putamen",
        "Caudate": "Thalamus-Proper",
    }.items():
        assert set(wanted.split()) <= neighbours(whole, region), region
        assert len(neighbours(whole, region)) <= len(wanted.split()) + 2, region
    for apart in ("precentral supramarginal", "cuneus fusiform", "lingual superiorparietal", "Caudate insula"):
        first, second = apart.split()
        assert second not in neighbours(whole, first)


def test_the_kinds_of_one_region_are_neighbours_and_borders_join_like_with_like(study):
    regions = [f"{region}_{kind}" for kind in ("thickness", "area") for region in ("entorhinal", "fusiform")]
    adjacency, plan = planned(study, [*both(*regions), "Left-Amygdala", "Right-Amygdala"])
    assert neighbours(adjacency, "entorhinal") == {"fusiform", "entorhinal_area", "Amygdala"}
    assert neighbours(adjacency, "fusiform_area") == {"entorhinal_area", "fusiform"}
    assert "neighbours too: 2 more pairs" in said(plan)


def test_a_region_with_no_border_joins_the_nearest_and_one_with_no_place_joins_all(study):
    adjacency, plan = planned(study, both("frontalpole", "cuneus", "precuneus", "precentral", "ventricle"))
    assert neighbours(adjacency, "frontalpole") == {"precentral"}
    assert adjacency["ventricle"].tolist() == [0.25] * 4 + [0]
    assert "frontalpole to precentral" in said(plan)
    assert "joined weakly to all regions: ventricle" in said(plan)
    assert not warned(plan)
    assert "says little" in warned(planned(study, both("insula", "a", "b"))[1])
    assert "left of insula; in the atlas, left insula" in " ".join(
        rehearse(planned(study, both("insula"))[1]).record["account"]
    )


@pytest.mark.parametrize(("measures", "cure"), [(both("a", "b"), "--atlas"), (["lh_insula", "lh_cuneus"], "--pairs")])
def test_it_is_refused_where_no_pair_has_a_place(study, measures, cure):
    with pytest.raises(BgsmtrError, match=f"finds no neighbours.*{cure}"):
        planned(study, measures)


def test_any_part_of_any_adjacency_is_completed_to_a_valid_one():
    rng = np.random.default_rng(0)
    for m in rng.integers(2, 9, 300):
        points, borders = rng.normal(size=(m, 1)), np.triu(rng.random((m, m)) < 0.2, 1)
        points[rng.random(m) < 0.3] = np.nan
        distances, part = np.abs(points - points.T), np.ix_(*[rng.permutation(m)[: rng.integers(2, m + 1)]] * 2)
        whole = completed(borders | borders.T, distances)
        assert np.array_equal(completed(whole, distances), whole)
        for adjacency in (whole, completed(whole[part], distances[part])):
            assert np.array_equal(adjacency, adjacency.T)
            assert not np.diag(adjacency).any()
            assert np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - 0.99 * adjacency).min() > 0


def test_a_fit_of_some_measures_completes_the_adjacency_among_them(study):
    measures = measures_for(study.ids, both("cuneus", "precuneus", "paracentral", "precentral", "frontalpole"))
    cohort = study.ingest(phenotypes=measures, adjacency="anatomical")
    assert cohort["adjacency"].sum() == 2 * 4
    fit = bgsmtr_dask.fit(cohort, method="vb", measures=["*_cuneus", "*central"])
    assert fit["constant_data/adjacency"].to_numpy().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def test_a_file_may_be_named_anatomical(study, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "anatomical").write_text("from,to,weight\na,b,7\n")
    plan = study.plan(adjacency="anatomical")
    assert (plan.is_anatomical, plan.adjacency.weights.max()) == (False, 7)
