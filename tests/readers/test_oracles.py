"""The readers of BGEN, VCF and BCF, held to the formats' own libraries over every layout."""

import gzip
import itertools
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bgsmtr_dask.readers.genotypes import bgen as reader
from tests.cohort.study import tool
from tests.readers.genotype_files import read, vcf_with

SUBJECTS = 13
IDS = [f"s{row}" for row in range(SUBJECTS)]
KEPT = [0, 2, 3, 7, 12]


def random_probabilities(rng, alleles, ploidies, phased):
    """As the library takes them: a row for each subject, filled up with NaN. The third subject's are missing."""
    width = 2 * alleles if phased else comb(alleles + 1, 2)
    rows = np.full((SUBJECTS, width if ploidies.max() == 2 else alleles), np.nan)
    for row, ploidy in zip(rows, ploidies, strict=True):
        own = (
            rng.dirichlet(np.ones(alleles), ploidy).ravel() if phased or ploidy == 1 else rng.dirichlet(np.ones(width))
        )
        row[: len(own)] = own
    rows[2] = np.nan
    return rows


def expected_copies(record):
    """From the library's probabilities, by listing what each stands for."""
    alleles = range(len(record.alleles))
    for allele in alleles[1:]:
        column = []
        for probabilities, ploidy in zip(record.probabilities, record.ploidy, strict=True):
            pairs = sorted(itertools.combinations_with_replacement(alleles, 2), key=lambda pair: pair[::-1])
            sets = [(one,) for one in alleles] * ploidy if record.is_phased or ploidy == 1 else pairs
            column.append(sum(p * own.count(allele) for p, own in zip(probabilities, sets, strict=False)) * 2 / ploidy)
        yield column


@pytest.mark.parametrize(("layout", "compression"), [(1, None), (1, "zlib"), (2, None), (2, "zlib"), (2, "zstd")])
def test_bgen_of_every_layout_reads_as_its_library_reads_it(tmp_path, layout, compression, monkeypatch):
    monkeypatch.setattr(reader, "_VALUES_IN_CACHE", 0)  # or the usual kind, among others, is read as they are
    bgen, rng, path = pytest.importorskip("bgen"), np.random.default_rng(0), tmp_path / "x.bgen"
    mixes = np.full(SUBJECTS, 2, np.uint8), np.full(SUBJECTS, 1, np.uint8), rng.integers(1, 3, SUBJECTS, np.uint8)
    kinds = itertools.product(range(1, 33), (2, 3, 4), mixes, (False, True))
    with bgen.BgenWriter(path, SUBJECTS, IDS, compression, layout, metadata="free text") as file:
        for at, (bits, alleles, ploidies, phased) in enumerate(
            kinds if layout == 2 else [(16, 2, mixes[0], False)] * 5
        ):
            if compression is None or bits in (8, 16):
                given = random_probabilities(rng, alleles, ploidies, phased), ploidies, phased, bits
                file.add_variant(
                    f"v{at}", f"rs{at}" if at % 2 else ".", "01", at + 1, ["A", "CT", "G" * at, "T"][:alleles], *given
                )
    expected, sites = [], []
    with bgen.BgenReader(path, delay_parsing=True) as file:
        for record in file:
            expected += expected_copies(record)
            name = record.varid if record.rsid == "." else record.rsid
            sites += [(name, "1", record.pos, "A", alt) for alt in record.alleles[1:]]
    frame, variants = read(path)
    assert [variant[:5] for variant in variants] == sites
    assert list(frame.index) == IDS
    assert_allclose(frame.T, expected, atol=2e-6 if layout == 2 else 1e-4, rtol=0)
    assert_array_equal(read(path, rows=KEPT)[0], frame.iloc[KEPT])


def random_records(rng):
    """Sites of 1 to 70 ALT alleles, whose calls take 8 or 16 bits in a BCF, with any mix of ploidy and of fields."""
    spellings = "{:.3f}", "{:.0f}", "{:g}", "{:.2e}", "{:.12f}", "+{:.1f}", "{:.1E}"
    for at in range(1, 61):
        alts = [1, 1, 2, 3, 70][at % 5]
        fields = [["GT"], ["GT", "DS"], ["GT", "DP", "DS"], ["GT", "DS", "DP"], ["DP", "DS"], ["GT", "DP"]][at % 6]
        cells, ploidies = [], [[2], [1], [1, 2], [1, 2]][at % 4]
        for _ in IDS:
            alleles = [rng.choice([*map(str, range(alts + 1)), "."]) for _ in range(rng.choice(ploidies))]
            doses = [rng.choice(spellings).format(rng.uniform(0, len(alleles))) for _ in range(alts)]
            cell = {"GT": rng.choice(["/", "|"]).join(alleles), "DP": str(rng.choice([3, 300, 70_000]))}
            cell["DS"] = ",".join(doses) if rng.random() < 0.8 else "."
            cells.append(":".join(cell[name] for name in fields[: 1 if rng.random() < 0.1 else None]))
        bases = ",".join("A" + "C" * length for length in range(1, alts + 1))
        info = ["R2=0.25", "AF=" + ",".join(["0.5"] * alts) + ";R2=0.7", "."][at % 3]
        name = "." if at % 2 else "rs" + "1" * at
        yield f"chr{1 + at // 30} {at} {name} A {bases} {info} {':'.join(fields)} {' '.join(cells)}"


def htslibs_reading(path):
    for record in pytest.importorskip("cyvcf2").VCF(path):
        calls = [call[:-1] for call in record.genotypes] if "GT" in record.FORMAT else [[-1, -1]] * SUBJECTS
        doses = record.format("DS") if "DS" in record.FORMAT else np.full((SUBJECTS, 70), np.nan)
        for allele, alt in enumerate(record.ALT, 1):
            column = []
            for call, dose in zip(calls, doses[:, allele - 1].tolist(), strict=True):
                counted = np.nan if min(call) < 0 else call.count(allele) * 2 / len(call)
                column.append(counted if np.isnan(dose) else dose * 2 if len(call) == 1 and call[0] >= 0 else dose)
            score = record.INFO.get("R2")
            yield (record.ID or ".", record.CHROM[3:], record.POS, record.REF, alt, score and round(score, 2)), column


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("htslib")
    vcf = vcf_with(folder / "x.vcf", IDS, *random_records(np.random.default_rng(0)), info=["AF=A", "R2=1"])
    for kind, name in (("z", "x.vcf.gz"), ("b", "x.bcf"), ("u", "raw.bcf")):
        tool("bcftools", "view", f"-O{kind}", "-o", folder / name, vcf)
    # Taking fields out leaves gaps in the numbers by which a BCF names the others.
    tool("bcftools", "annotate", "-x", "INFO/AF", "-Ob", "-o", folder / "gaps.bcf", folder / "x.bcf")
    (folder / "windows.vcf").write_bytes(vcf.read_bytes().replace(b"\n", b"\r\n"))
    (folder / "whole.vcf.gz").write_bytes(gzip.compress(vcf.read_bytes()))
    return folder


@pytest.mark.parametrize("name", ["x.vcf", "x.vcf.gz", "x.bcf", "raw.bcf", "gaps.bcf", "windows.vcf", "whole.vcf.gz"])
def test_vcf_and_bcf_read_as_htslib_reads_them(calls, name):
    sites, expected = zip(*htslibs_reading(calls / name), strict=True)
    frame, variants = read(calls / name)
    assert variants == list(sites)
    assert_array_equal(frame.T, np.array(expected, np.float32))
    assert_array_equal(read(calls / name, rows=KEPT)[0], frame.iloc[KEPT])


def test_the_bcf_of_plink_reads_as_its_vcf(tmp_path):
    """It numbers its fields by their order, and writes calls as they come."""
    records = "1 5 a A C R2=0.5 GT:DS 0/1:0.9 1|1:1.75 ./.:.", "1 6 b A C . GT 0/0 ./. 1/1"
    vcf = vcf_with(tmp_path / "in.vcf", "abc", *records, info=["R2=1"])
    tool("plink2", "--vcf", vcf, "dosage=DS", "--export", "bcf", "vcf-dosage=DS-force", "--out", tmp_path / "x")
    frame, variants = read(tmp_path / "x.bcf")
    assert_allclose(frame, read(vcf)[0], atol=1e-4)
    assert variants == read(vcf)[1]
