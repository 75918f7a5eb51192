import numpy as np
import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.pairing import Pair, pair_by_name
from tests.cohort.study import Study, measures_for

SCHEMES = [
    Pair("bankssts_thickness", "lh_bankssts_thickness", "rh_bankssts_thickness"),
    Pair("Hippocampus", "Left-Hippocampus", "Right-Hippocampus"),
    Pair("CortexVol", "lhCortexVol", "rhCortexVol"),
    Pair("AmygVol.adj", "Left_AmygVol.adj", "Right_AmygVol.adj"),
    Pair("bankssts_thickavg", "L_bankssts_thickavg", "R_bankssts_thickavg"),
    Pair("hippo", "Lhippo", "Rhippo"),
    Pair("LatVent", "LLatVent", "RLatVent"),
    Pair("FS_Hippo_Vol", "FS_L_Hippo_Vol", "FS_R_Hippo_Vol"),
    Pair("smri_thick_cdk_bankssts", "smri_thick_cdk_banksstslh", "smri_thick_cdk_banksstsrh"),
    Pair("Volume of hippocampus", "Volume of hippocampus (left)", "Volume of hippocampus (right)"),
    Pair("smri_vol_cdk_ehinal", "smri_vol_cdk_ehinallh", "smri_vol_cdk_ehinalrh"),
    Pair("rostral_area", "lh_rostral_area", "rh_rostral_area"),
]
LONE = ["ICV", "Left-vessel", "lh_insula_area", "rh_insula_volume", "ST29SV", "ST88SV", "lingual", "rostral"]


@pytest.mark.parametrize("seed", range(5))
def test_every_scheme_pairs_in_any_order(seed):
    names = np.random.default_rng(seed).permutation([name for pair in SCHEMES for name in pair[1:]] + LONE).tolist()
    assert sorted(pair_by_name(names)) == sorted(SCHEMES)


@pytest.mark.parametrize("pair", SCHEMES, ids=lambda pair: pair.left)
@pytest.mark.parametrize(("left", "right"), [(str.upper, str.upper), (str.lower, str.lower), (str.upper, str.lower)])
def test_every_scheme_pairs_in_any_case(pair, left, right):
    assert [found[1:] for found in pair_by_name([right(pair.right), left(pair.left)])] == [
        (left(pair.left), right(pair.right))
    ]


def test_names_that_pair_in_two_ways_are_refused():
    with pytest.raises(BgsmtrError, match="more than one way"):
        pair_by_name(["lh_a", "LH_A", "rh_a"])


@pytest.mark.parametrize(
    "content",
    ["region,left,right\nhippo,ST29SV,ST88SV", "right;left;region\nST88SV;ST29SV;hippo", "hippo ST29SV ST88SV"],
)
def test_codes_are_paired_by_a_table(tmp_path, content):
    study = Study.of(tmp_path)
    frame = measures_for(study.ids, ["ST88SV", "ST7SV", "ST29SV"])
    assert study.plan(phenotypes=frame).measures.pairs == []
    measures = study.plan(phenotypes=frame, pairs=study.file("p", content)).measures
    assert measures.pairs == [("hippo", "ST29SV", "ST88SV")]
    assert measures.names() == ["ST29SV", "ST88SV", "ST7SV"]


@pytest.mark.parametrize(
    ("rows", "cause"), [("a,lh_a,rh_z", "names rh_z"), ("a,lh_a,rh_a\nb,lh_a,rh_b", "repeated name: lh_a")]
)
def test_a_wrong_table_of_pairs_is_refused(tmp_path, rows, cause):
    study = Study.of(tmp_path)
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(pairs=study.file("p", "region,left,right\n" + rows))


def adjacency(tmp_path, content):
    study = Study.of(tmp_path)
    frame = measures_for(study.ids, [f"{side}_{region}_thickness" for side in ("lh", "rh") for region in "abc"])
    plan = study.plan(phenotypes=frame, adjacency=study.file("a.csv", content))
    return plan.adjacency.among(plan.measures.pairs).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "region,a,b,c\na,0,1,0\nb,1,0,2.5\nc,0,2.5,0",
        ",c,a,b\nb,2.5,1,0\nc,0,0,2.5\na,0,0,1",
        "Region,A,B,C,note\na,0,1,0,x\nb,1,0,2.5,y\nc,0,2.5,0,z",
        "A B C\n0 1 0\n1 0 2.5\n0 2.5 0",
        "a;b;name;c;other\n0;1;a;0;1\n1;0;b;2,5;0\n0;2,5;c;0;0\n1;0;other;0;0",
        "from,to,weight\nb,a,1\nb,c,2.5",
        "a_thickness,b_thickness,1\nc_thickness,b_thickness,2.5\nb_thickness,c_thickness,2.5",
    ],
)
def test_adjacency_is_matched_by_name(tmp_path, content):
    assert adjacency(tmp_path, content) == [[0, 1, 0], [1, 0, 2.5], [0, 2.5, 0]]


@pytest.mark.parametrize("content", ["a,b\nb,c", "from,to\na,b\nc,b"])
def test_edges_without_weights_weigh_one(tmp_path, content):
    assert adjacency(tmp_path, content) == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,0,0", "asymmetric: between b and c|asymmetric: between b_thickness and c_"),
        ("a,b,1\nb,a,2\nb,c,1", "asymmetric: between a_thickness and b_"),
        ("a,b,1\nb,c,-1", "negative weight: between b_thickness and c_"),
        (",a,b,c\na,0,1,0\nb,1,0,0\nc,0,0,0", "leaves c_thickness isolated"),
        ("from,to\na,b\nb,d", "regions c_thickness, which would be isolated"),
        (",a,b,c\na,1,1,0\nb,1,0,1\nc,0,1,0", "diagonal"),
        (",a,b,c\na,0,1,\nb,1,0,1\nc,,1,0", "no weight"),
        ("0,1,0\n1,0,1\n0,1,0", "neither a square table"),
    ],
)
def test_a_wrong_adjacency_is_refused_by_region(tmp_path, content, cause):
    with pytest.raises(BgsmtrError, match=cause):
        adjacency(tmp_path, content)


def test_adjacency_follows_the_order_of_the_pairs(tmp_path):
    study = Study.of(tmp_path)
    frame = measures_for(study.ids, ["rh_a", "lh_c", "lh_a", "rh_b", "lh_b", "rh_c"])
    edges = pd.DataFrame({"to": ["b", "c"], "weight": [1, 2]}, pd.Index(["a", "b"], name="from"))
    cohort = study.ingest(phenotypes=frame, adjacency=edges)
    assert cohort.phenotype.values.tolist() == ["lh_c", "rh_c", "lh_a", "rh_a", "lh_b", "rh_b"]
    assert cohort.side.values.tolist() == ["left", "right"] * 3
    assert cohort.adjacency.values.tolist() == [[0, 0, 2], [0, 0, 1], [2, 1, 0]]
    assert (cohort.phenotypes.values == frame[cohort.phenotype.values].to_numpy()).all()
