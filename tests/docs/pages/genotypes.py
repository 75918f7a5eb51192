import gzip

import numpy as np
from bed_reader import open_bed

FOREIGN_FLAGS = ("--nonfounders", "--mach-r2-filter", "--pca")
_HEADER = """\
##fileformat=VCFv4.2
##INFO=<ID=R2,Number=1,Type=Float,Description="Imputation quality">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DS,Number=1,Type=Float,Description="Dosage">
#CHROM	POS	ID	REF	ALT	QUAL	FILTER	INFO	FORMAT	"""


def prepare(folder):
    """The study's genotypes as an imputation server returns them. Every tenth variant is imputed poorly."""
    with open_bed(folder / "study.bed") as bed:
        calls = bed.read(dtype="int8")
        for chromosome in np.unique(bed.chromosome):
            with gzip.open(folder / f"imputed_chr{chromosome}.vcf.gz", "wt") as file:
                print(_HEADER + "\t".join(bed.iid), file=file)
                for i in np.flatnonzero(bed.chromosome == chromosome):
                    site = chromosome, bed.bp_position[i], bed.sid[i], bed.allele_2[i], bed.allele_1[i]
                    cells = np.array(["0/0:0.02", "0/1:1", "1/1:1.98"])[calls[:, i]]
                    print(*site, ".", "PASS", f"R2={0.98 if i % 10 else 0.4}", "GT:DS", *cells, sep="\t", file=file)
