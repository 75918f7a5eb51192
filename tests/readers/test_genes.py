import pytest

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.genes import read_genes
from bgsmtr_dask.readers.genotypes.source import Variants
from tests.cohort.study import Study, details


@pytest.fixture
def study(tmp_path):
    """Its variants rs0 to rs5 are at 1:100, 1:110, and so on."""
    return Study.of(tmp_path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("genes.csv", "variant,gene\nrs1,A\nrs2,A\nrs4,B\nrs99,C\nrs5,NA"),
        ("genes.csv", "Gene,note,SNP\nB,x,rs4\nA,x,rs2\nA,x,rs1"),
        ("genes.txt", "rs1 A\nrs2 A\nrs4 B"),
        ("ranges.bed", "chr1\t100\t120\tA\nchr1\t139\t149\tB\nchr2\t0\t999\tC"),
        ("ranges.bed", 'track name="my genes"\nchr1\t100\t120\tA\t0\t+\nchr1\t139\t149\tB\t0\t-\n'),
        ("from-r.txt", "1 1.1e+02 120 A\n1 140.0 149 B"),
        ("glist-hg19", "1 110 120 A\n1 140 149 B"),
        ("ranges.csv", "gene,chr,start,end\nA,1,110,120\nB,1,140,149"),
    ],
)
def test_genes_by_table_or_by_range(study, name, content):
    variants = Variants.of(study.plan().sources[0].variants)
    genes, several = read_genes(str(study.file(name, content))).assign(variants, variants.id)
    assert genes.tolist() == ["", "A", "A", "", "B", ""]
    assert not several.any()


def test_a_variant_in_two_genes_gets_one_and_is_listed(study):
    cohort = study.ingest(genes=study.file("glist", "1 100 120 Z\n1 120 130 B"), extract_gene="Z")
    assert cohort.gene.to_series().to_dict() == {"rs0": "Z", "rs1": "Z", "rs2": "B"}
    assert details(cohort)["variants"]["several_genes"] == ["rs2"]


def picked(study, **options):
    plan = study.plan(**options)
    return [variant.id for variant in plan.sources[0].variants if plan.wanted(variant)]


def test_variants_are_picked_by_list_region_or_gene(study):
    listed, genes = study.file("list", "rs4\n1:100:G:A\nrs77\n"), study.file("genes", "rs1 A\nrs2 B\nrs3 C")
    assert picked(study, extract=listed) == ["rs0", "rs4"]
    assert picked(study, exclude=listed) == ["rs1", "rs2", "rs3", "rs5"]
    assert picked(study, extract_region=("chr1:110-130", "1:115-116", "2")) == ["rs1", "rs2", "rs3"]
    assert picked(study, extract_region=("1",), exclude=listed) == ["rs1", "rs2", "rs3", "rs5"]
    assert picked(study, extract_gene=("A", "C"), genes=genes, extract=listed) == ["rs0", "rs1", "rs3", "rs4"]


def test_a_pick_or_a_gene_file_that_fits_nothing_is_refused(study):
    for options, cause in (
        ({"extract_region": "1:9-1"}, "not a region"),
        ({"extract_region": "7"}, "none of the 6 variants is picked"),
        ({"extract_gene": "A"}, "Add --genes"),
        ({"extract_gene": "B", "genes": study.file("a", "rs1 A")}, "no gene named B"),
        ({"genes": study.file("b", "rs77 A")}, "gives a gene to none"),
        ({"genes": study.file("c", "1 100 200 A\n1 300 x B")}, "not a range"),
    ):
        with pytest.raises(BgsmtrError, match=cause):
            study.ingest("cohort", **options)
        assert not (study.folder / "cohort").exists()
