"""A small study, and writers of the files that users bring. They share no code with the readers."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask.cohort.inputs import open_files
from bgsmtr_dask.cohort.plan import make_plan
from bgsmtr_dask.cohort.settings import IngestSettings

FLAGS = ("phenotypes", "covariates", "genes", "adjacency", "pairs", "keep", "remove", "extract", "exclude", "id_map")


def tool(name, *arguments):
    """Run another program as an oracle, or skip the test where it is not installed."""
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    limits = ["--memory", "700", "--threads", "1"] if name == "plink2" else []
    done = subprocess.run([name, *map(str, arguments), *limits], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_plink(prefix, calls, ids, families=None, chromosome="1", names=None, first_position=100):
    """A .bed that counts A against G, with -1 for missing, from the format's definition."""
    subjects, variants = calls.shape
    codes = np.zeros((variants, -(-subjects // 4) * 4), np.uint8)
    codes[:, :subjects] = np.array([3, 2, 0, 1], np.uint8)[calls.T]
    packed = (codes.reshape(variants, -1, 4) << np.array([0, 2, 4, 6], np.uint8)).sum(axis=2, dtype=np.uint8)
    Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    names = names or [f"rs{j}" for j in range(variants)]
    rows = (f"{chromosome}\t{name}\t0\t{first_position + 10 * j}\tA\tG\n" for j, name in enumerate(names))
    Path(f"{prefix}.bim").write_text("".join(rows))
    rows = (f"{family} {name} 0 0 0 -9\n" for family, name in zip(families or ids, ids, strict=True))
    Path(f"{prefix}.fam").write_text("".join(rows), "utf-8")
    return Path(f"{prefix}.bed")


def write_vcf(path, ids, *records):
    """Each record is `CHROM POS ID REF ALT FORMAT` and then the calls, separated by spaces."""
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=1>", "##contig=<ID=X>"]
    lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    if any("DS" in record for record in records):
        lines.append('##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">')
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]))
    lines += ["\t".join([*cells[:5], ".", ".", ".", *cells[5:]]) for cells in map(str.split, records)]
    path.write_text("\n".join(lines) + "\n")
    return path


def to_vcz(vcf, **options):
    """Convert with bio2zarr, in this process."""
    converter = pytest.importorskip("bio2zarr.vcf")
    packed = vcf.with_suffix(".packed.vcf.gz")
    tool("bcftools", "view", "-Oz", "-o", packed, vcf)
    tool("bcftools", "index", packed)
    converter.convert([packed], vcf.with_suffix(".vcz"), worker_processes=0, **options)
    return vcf.with_suffix(".vcz")


def measures_for(ids, names=("lh_a", "rh_a", "lh_b", "rh_b"), seed=1):
    values = np.random.default_rng(seed).uniform(1, 4, (len(ids), len(names))).round(4)
    return pd.DataFrame(values, pd.Index(ids, name="subject"), list(names))


@dataclass
class Study:
    """Clean PLINK files and measures in `folder`. Keywords replace or add to those inputs."""

    folder: Path
    ids: list[str]
    calls: np.ndarray
    measures: pd.DataFrame

    @classmethod
    def of(cls, folder, ids=None, calls=None, **plink):
        ids = ids or [f"S{row}" for row in range(24 if calls is None else len(calls))]
        calls = np.random.default_rng(0).integers(0, 3, (len(ids), 6)) if calls is None else calls
        study = cls(folder, ids, calls, measures_for(ids))
        write_plink(folder / "g", calls, ids, **plink)
        study.measures.to_csv(folder / "m.csv")
        return study

    def file(self, name, content, **options):
        path = self.folder / name
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, **options)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def inputs(self, **given):
        """Data frames become CSV files."""
        given = {"genotypes": self.folder / "g.bed", "phenotypes": self.folder / "m.csv"} | given
        return {k: self.file(f"{k}.csv", v) if isinstance(v, pd.DataFrame) else v for k, v in given.items()}

    def ingest(self, name=None, **given):
        name = name or f"cohort{len(list(self.folder.glob('cohort*')))}"
        return bgsmtr_dask.ingest(self.folder / name, **self.inputs(**given))

    def plan(self, **given):
        """The join alone, which takes a fiftieth of the time of an ingest."""
        given = self.inputs(**given)
        listed = {flag: given.pop(flag, []) for flag in ("genotypes", *FLAGS)}
        places = {flag: value if isinstance(value, list) else [value] for flag, value in listed.items()}
        settings = IngestSettings(**given)
        return make_plan(open_files(places.pop("genotypes"), places, settings)[0], settings)


def planned_measures(plan):
    return pd.DataFrame(plan.measures.columns, pd.Index(plan.subjects.tolist(), name="subject"))


def said(result):
    """The account of a cohort or of a plan, as one text."""
    return "\n".join(result.attrs["bgsmtr"]["account"] if hasattr(result, "attrs") else result.account.lines())


def details(result):
    return result.attrs["bgsmtr"]["details"] if hasattr(result, "attrs") else result.account.details


def statistic(cohort, name):
    import zarr

    return zarr.open_array(f"{cohort.attrs['source']}/statistics/{name}", mode="r")[...]


def warned(result):
    """The warnings of a cohort or of a plan, as one text."""
    return "\n".join(result.attrs["bgsmtr"]["warnings"] if hasattr(result, "attrs") else result.account.warnings)
