"""Tables of kinship, genes and adjacency as people rearrange and retype them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.adjacency import read_adjacency
from bgsmtr_dask.readers.genes import read_genes
from bgsmtr_dask.readers.genotypes.source import Variant, Variants
from bgsmtr_dask.readers.kinship.formats import open_kinship
from bgsmtr_dask.readers.table import read_table


@pytest.mark.parametrize("prefix", ["S", "10"])
@pytest.mark.parametrize("change", ["headings in small letters", "IDs last", "IDs last and headed"])
def test_a_labelled_matrix_is_not_taken_for_genotypes_or_for_another_matrix(tmp_path, prefix, change):
    ids, factor = [f"{prefix}{row}" for row in range(12)], np.random.default_rng(0).uniform(0, 0.2, (12, 3))
    matrix = pd.DataFrame((np.eye(12) + factor @ factor.T).round(4), ids, ids)
    table = matrix.rename(columns=str.lower).reset_index(names="ID")
    if change != "headings in small letters":
        table = matrix.reset_index(names="ID" if "headed" in change else "").iloc[:, ::-1]
    table.to_csv(tmp_path / "k.csv", index=False)
    opened = open_kinship([tmp_path / "k.csv"], set(ids), None)[0]
    assert opened.ids.words(0) == ids
    assert_array_equal(list(opened.rows()), matrix)


def test_a_pedigree_is_known_by_its_ending_in_any_case(tmp_path):
    (tmp_path / "P.FAM").write_text("F a 0 0 1 -9\nF b 0 0 2 -9\nF c a b 1 -9\n")
    assert open_kinship([tmp_path / "P.FAM"], set("abc"), None)[0].form == "a pedigree"


def test_other_columns_of_an_edge_list_are_passed_over_unless_one_could_be_the_weight(tmp_path):
    def weights(text):
        (tmp_path / "edges.csv").write_text(text)
        adjacency = read_adjacency(read_table(str(tmp_path / "edges.csv")))
        return pd.DataFrame(adjacency.weights, adjacency.labels, adjacency.labels).loc["b", ["a", "c"]].tolist()

    assert weights("note,Source,Target,mm,Weight\nx,a,b,12,2\ny,b,c,30,0.5\n") == [2, 0.5]
    assert weights("region1,region2,note\na,b,near\nb,c,far\n") == [1, 1]
    with pytest.raises(BgsmtrError, match="neither a square table"):
        weights("from,to,note,strength\na,b,x,2\nb,c,y,3\n")


def test_genes_match_a_site_in_any_spelling_and_near_twins_draw_a_warning(tmp_path, capsys):
    (tmp_path / "genes.csv").write_text("variant,gene\nchr1:5:A:C,APOE\nrs2;rs22,apoe.\n")
    variants = Variants.of([Variant(".", "1", 5, "A", "C"), Variant("rs2;rs22")])
    genes = read_genes(str(tmp_path / "genes.csv")).assign(variants, np.array(["1:5:A:C", "rs2;rs22"], object))[0]
    assert genes.tolist() == ["APOE", "apoe."]
    assert "APOE and apoe., which were taken as different genes" in capsys.readouterr().err
