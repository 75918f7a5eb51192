"""Damaging sound files of every kind, and reading them. Each must give a result or a `BgsmtrError`.

    python -m tests.readers.fuzzing FOLDER CASES [SEED] [FILE ...]

It prints each other outcome as a line of JSON, and keeps the damaged file in FOLDER/faults. Reading is done in forks of
one warm process, under a cap on time and memory, so that a crash or a hang ends no more than one case.
"""

import gc
import gzip
import json
import logging
import os
import random
import re
import resource
import shutil
import signal
import struct
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bgsmtr_dask
from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cohort.inputs import open_files
from bgsmtr_dask.cohort.plan import make_plan
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.staging import unique_labels
from bgsmtr_dask.readers.genotypes import variant_calls
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.genotypes.source import Variants, as_dosages
from bgsmtr_dask.readers.kinship.formats import open_kinship
from tests import synthetic
from tests.cohort.study import FLAGS, Study, measures_for, tool
from tests.readers.genotype_files import bgzip, blocks_of, vcf_with

SECONDS, BYTES = 20, 1 << 30
IDS = [f"S{row}" for row in range(12)]
REGIONS = ["cuneus", "insula", "lingual"]
NUMBERS = [0, 1, 2, 127, 128, 255, 32767, 65535, 1 << 24, (1 << 31) - 1, 1 << 31, (1 << 32) - 1]
WORDS = [
    "",
    "-1",
    "0",
    "1e999",
    "-inf",
    "nan",
    "9" * 25,
    "9" * 5000,
    "1e-400",
    "²",
    "٣",
    ".",
    ",",
    '"',
    "\0",
    "#",
    "a b",
]


def damaged(content, rng):
    """Cut short; with bytes changed, lost or repeated; or with a length, a word or a line made absurd."""
    at, kind = rng.randrange(len(content)), rng.randrange(8)
    if kind == 0:
        return content[:at]
    if kind == 1:
        changed = bytearray(content)
        for _ in range(rng.choice([1, 1, 2, 8])):
            changed[rng.randrange(len(content))] = rng.choice([rng.randrange(256), rng.choice(content)])
        return bytes(changed)
    if kind == 2:
        return content[:at] + content[max(at + rng.randint(-40, 40), 0) :]
    if kind == 3 or b"\0" in content[:200]:
        number = struct.pack("<I", rng.choice(NUMBERS))[: rng.choice([1, 2, 4])]
        return content[:at] + number + content[at + len(number) :]
    if kind == 4:
        lines = content.splitlines(keepends=True)
        at = rng.randrange(len(lines))
        changes = [], lines[at : at + 1] * 2, lines[:1], [lines[at].strip() * 300 + b"\n"]
        return b"".join(rng.choice([lines[:at], *([*lines[:at], *own, *lines[at + 1 :]] for own in changes)]))
    words = list(re.finditer(rb"[\w.]+", content))
    start, stop = rng.choice(words).span()
    new = rng.choice(WORDS).encode() if kind < 7 else rng.choice(words)[0]
    return content.replace(content[start:stop], new) if rng.random() < 0.15 else content[:start] + new + content[stop:]


def read_genotypes(path):
    source = open_genotypes(path, set(IDS))
    if not len(rows := np.arange(len(source.subjects))):
        return
    if source.stream:
        parts = [(block.values, block.variants) for block in blocks_of(source, rows)]
    else:
        columns = np.arange(len(source.variants))
        parts = [(source.matrix.read(rows, columns), source.variants)] if len(columns) else []
    for values, variants in parts:
        assert values.shape[1] == len(unique_labels(Variants.of(variants)))
        assert not (np.abs(as_dosages(values) - 1) > 1).any(), "a genotype is not from 0 to 2"


def read_input(study, flag, path):
    """As far as an ingest goes before it writes."""
    places = {name: [] for name in FLAGS} | {"phenotypes": [study.folder / "m.csv"]}
    settings = IngestSettings()
    inputs = open_files([study.folder / "g.bed"], places | ({} if flag == "kinship" else {flag: [path]}), settings)[0]
    if flag == "kinship":
        inputs = replace(inputs, kinship=open_kinship([path], set(IDS), None)[0])
    plan, variants = make_plan(inputs, settings), Variants.of(inputs.genotypes[0].variants)
    if plan.genes:
        plan.genes.assign(variants, variants.id)
    if plan.wanted:
        list(plan.wanted.misses(plan.wanted.among(variants)[1]))
    return plan


def genotype_files(study):
    """For each file to damage, the one to open."""
    folder, rng = study.folder, np.random.default_rng(0)
    cells = {
        "1 5 a A C,G R2=0.9,0.5 GT:DS": ["0/1:0.9,0", "1|2:1,1e0", "./.:.", "2/2"],
        "1 6 b A AT R2=0.5 GT:GP": ["0/0:1,0,0", "0/1:0.1,0.8,0.1"],
        "1 7 c A C . GT:DP": ["0/1:5", "1/1:300", "./.:."],
        "X 8 d A C . GT:HDS": ["1:0.9", "0|1:0.1,0.8"],
    }
    records = [f"{site} {' '.join(rng.choice(own, len(IDS)))}" for site, own in cells.items()]
    vcf = vcf_with(folder / "v.vcf", IDS, *records, info=["R2=A"])
    study.file("v.vcf.gz", bgzip(vcf.read_bytes(), 200))
    study.file("whole.vcf.gz", gzip.compress(vcf.read_bytes()))
    frame = pd.DataFrame(study.calls, pd.Index(IDS, name="subject"), [f"rs{j}" for j in range(study.calls.shape[1])])
    study.file("rows.csv", frame)
    study.file("columns.tsv", (frame / 2).T.rename_axis("variant"), sep="\t")
    files = {name: name for name in ("v.vcf", "v.vcf.gz", "whole.vcf.gz", "rows.csv", "columns.tsv")}
    for ending in (".bed", ".bim", ".fam"):
        shutil.copy(folder / f"g{ending}", folder / f"one{ending}")
        files[f"one{ending}"] = "one.bed"
    if shutil.which("bcftools"):
        tool("bcftools", "view", "-Ob", "-o", folder / "v.bcf", vcf)
        study.file("plain.bcf", gzip.decompress((folder / "v.bcf").read_bytes()))  # so that no checksum shields it
        files |= {name: name for name in ("v.bcf", "plain.bcf")}
    if shutil.which("plink2"):
        for export in (["A"], ["Av"], ["bgen-1.3", "ref-first"]):
            tool("plink2", "--bfile", folder / "g", "--export", *export, "--out", folder / "x")
        files |= {"x.raw": "x.raw", "x.traw": "x.traw", "x.bgen": "x.bgen", "x.sample": "x.bgen"}
    if shutil.which("plink2") and find_spec("pgenlib"):
        files |= pgen_files(folder, rng)
    if find_spec("bgen"):
        import bgen

        for name, compression, layout in (("old", None, 1), ("plain", None, 2), ("zlib", "zlib", 2)):
            with bgen.BgenWriter(folder / f"{name}.bgen", len(IDS), IDS, compression, layout) as file:
                for at, (alleles, bits) in enumerate([("AC", 8), ("AC", 16), ("ACG", 5)][: layout + 1], 1):
                    probabilities = rng.dirichlet(np.ones(3 * len(alleles) - 3), len(IDS))
                    file.add_variant("v", f"rs{at}", "1", at, list(alleles), probabilities, bit_depth=bits)
            files[f"{name}.bgen"] = f"{name}.bgen"
    return files


def pgen_files(folder, rng):
    """Wide enough for the records that list a few differences: from the reference, or from the variant before."""
    ids, rare, common = [f"P{row}" for row in range(300)], [0.97, 0.02, 0.01], [0.4, 0.3, 0.3]
    kinds = {
        "calls": [
            ("C", "GT", ["0/0", "0/1", "./."]),
            ("C,G", "GT", ["0|0", "1|2", "2|2"]),
            ("C", "GT", ["0|1", "1|1", "1|0"]),
        ],
        "doses": [("C", "GT:DS", ["0/0:0", "0/1:0.7", "1/1:1.6"]), ("C", "GT:DS", ["0|1:0.95", "1|1:2", "./.:."])],
    }
    for name, sites in kinds.items():
        records = []
        for (alts, fields, cells), shares in ((site, shares) for site in sites for shares in (rare, common)):
            row = rng.choice(cells, len(ids), p=shares)
            for own in (row, [cells[1], *row[1:]]):
                records.append(f"1 {len(records) + 1} . A {alts} R2=0.5 {fields} {' '.join(own)}")
        vcf = vcf_with(folder / f"{name}.vcf", ids, *records, info=["R2=1"])
        tool("plink2", "--vcf", vcf, *["dosage=DS"] * (name == "doses"), "--make-pgen", "--out", folder / name)
    return {"doses.pgen": "doses.pgen"} | {f"calls.{ending}": "calls.pgen" for ending in ("pgen", "pvar", "psam")}


def other_files(study):
    """For each file to damage, its flag and the file to name."""
    n, pairs = len(IDS), [(IDS[row], IDS[row + 1]) for row in range(0, 8, 2)]
    matrix = np.eye(n) + 0.5 * np.kron(np.eye(n // 2), [[0, 1], [1, 0]])
    lower, ids = np.tril_indices(n), "".join(f"{name}\t{name}\n" for name in IDS)
    tables = {
        "phenotypes": {
            "measures.csv": study.measures.to_csv(),
            "european.csv": study.measures.to_csv(sep=";", decimal=","),
        },
        "covariates": {
            "covariates.tsv": "ID\tage\tsite\tscanned\n"
            + "".join(
                f"{name}\t{60 + row}.5\t{'AB'[row % 2]}\t2020-01-{10 + row % 5}\n" for row, name in enumerate(IDS)
            )
        },
        "genes": {
            "genes.csv": "variant,gene\nrs0,APOE\nrs1,APOE\nrs4,CLU\n",
            "genes.bed": "track name=genes\nchr1\t90\t115\tAPOE\nchr1\t130\t150\tCLU\n",
            "ranges.txt": "1 90 115 APOE\n1 130 150 CLU\n",
        },
        "adjacency": {
            "square.csv": pd.DataFrame(1 - np.eye(3), REGIONS, REGIONS).to_csv(),
            "edges.csv": "from,to,weight\ncuneus,insula,1\ninsula,lingual,0.5\n",
        },
        "pairs": {"pairs.csv": "region,left,right\n" + "".join(f"{name},lh_{name},rh_{name}\n" for name in REGIONS)},
        "extract": {"variants.txt": "rs0\nrs1;rs2\nchr1:130:G:A\n"},
        "keep": {"keep.txt": ids},
        "kinship": {
            "k.kin0": "#FID1\tIID1\tFID2\tIID2\tNSNP\tKINSHIP\n"
            + "".join(f"{a}\t{a}\t{b}\t{b}\t900\t0.25\n" for a, b in pairs),
            "k.genome": " FID1 IID1 FID2 IID2 RT PI_HAT\n" + "".join(f" {a} {a} {b} {b} UN 0.5012\n" for a, b in pairs),
            "matrix.csv": pd.DataFrame(matrix, IDS, IDS).to_csv(),
            "gemma.cXX.txt": pd.DataFrame(matrix).to_csv(sep="\t", header=False, index=False),
            "twins.csv": "Subject,Family_ID,Mother_ID,Father_ID,Zygosity\n"
            + "".join(
                f"{name},F{row // 2},M{row // 2},D{row // 2},{'MZ' if row < 4 else 'DZ'}\n"
                for row, name in enumerate(IDS)
            ),
            "family.fam": "".join(f"F {name} {'S0 S1' if row > 8 else '0 0'} 1 -9\n" for row, name in enumerate(IDS)),
            "a.grm.bin": matrix[lower].astype("<f4").tobytes(),
            "a.grm.id": ids,
            "b.grm": "".join(f"{i + 1}\t{j + 1}\t900\t{matrix[i, j]}\n" for i, j in zip(*lower, strict=True)),
            "c.grm.sp": "".join(f"{i}\t{j}\t{matrix[i, j]}\n" for i, j in zip(*np.tril(matrix).nonzero(), strict=True)),
            "d.rel": "".join("\t".join(map(str, row[: at + 1])) + "\n" for at, row in enumerate(matrix)),
        },
    }
    for name in ("b.grm.id", "c.grm.id", "d.rel.id"):
        study.file(name, ids)
    return {study.file(name, content).name: flag for flag, own in tables.items() for name, content in own.items()}


def calibrated_fit(folder):
    counts, measures, adjacency, _ = synthetic.study(0, 60, 6, effect=1.0)
    cohort = bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency, store=folder / "cohort")
    bgsmtr_dask.fit(cohort, folder / "fit", method="vb", lambda2=30, rho=0.7)
    bgsmtr_dask.calibrate(folder / "fit", folder / "calibration.csv", permutations=20)
    return Fitted.open(folder / "fit")


def readers(folder):
    """Write the sound files, and return for each what reads it."""
    study = Study.of(folder, IDS)
    study.measures = measures_for(IDS, [f"{side}_{name}" for name in REGIONS for side in ("lh", "rh")])
    study.file("m.csv", study.measures)
    found = {name: partial(read_genotypes, folder / opened) for name, opened in genotype_files(study).items()}
    found |= {name: partial(read_input, study, flag, folder / name) for name, flag in other_files(study).items()}
    return found | {"calibration.csv": partial(read_calibration, folder / "calibration.csv", calibrated_fit(folder))}


def outcome(read):
    try:
        read()
    except bgsmtr_dask.BgsmtrError:
        return "refused"
    except BaseException as error:
        places = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
        return f"{error!r:.200} at {' '.join(places[-4:])}"
    return "read"


def outcomes(cases):
    """Of each (file, content, reader) in turn. A fork that dies is followed by another, from the next case."""
    done = 0
    while done < len(cases):
        source, sink = os.pipe()
        if (child := os.fork()) == 0:
            try:
                limit = psutil.Process().memory_info().vms + BYTES
                resource.setrlimit(resource.RLIMIT_DATA, (limit, resource.getrlimit(resource.RLIMIT_DATA)[1]))
                for path, content, read in cases[done:]:
                    path.write_bytes(content)
                    signal.alarm(SECONDS)
                    os.write(sink, json.dumps(outcome(read)).encode() + b"\n")
            finally:
                os._exit(0)
        os.close(sink)
        with open(source) as lines:
            for line in lines:
                done += 1
                yield json.loads(line)
        status = os.waitpid(child, 0)[1]
        if done < len(cases):
            done += 1
            yield f"the process ended with status {os.waitstatus_to_exitcode(status)}"


def main(folder, count, seed="0", *only):
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    variant_calls.PART_VALUES = 30
    folder, tally = Path(folder), Counter()
    (folder / "faults").mkdir(parents=True)
    for name, read in readers(folder).items():
        if only and name not in only:
            continue
        read()
        gc.freeze()  # or each fork would copy all memory in its first search for garbage
        path, rng = folder / name, random.Random(f"{seed} {name}")
        sound = path.read_bytes()
        # Binary files have more ways to go wrong, and are read far faster than a plan is made.
        cases = [(path, damaged(sound, rng), read) for _ in range(int(count) * (6 if b"\0" in sound[:200] else 1))]
        for number, found in enumerate(outcomes(cases)):
            tally[found if found in ("read", "refused") else "faults"] += 1
            if found not in ("read", "refused"):
                (folder / "faults" / f"{number}-{name}").write_bytes(cases[number][1])
                print(json.dumps({"file": f"{number}-{name}", "outcome": found}), flush=True)
        path.write_bytes(sound)
    print(json.dumps(tally))


if __name__ == "__main__":
    main(*sys.argv[1:])
