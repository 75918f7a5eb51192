"""The variables of a cohort store."""

from bgsmtr_dask.store.schema import WORK, Variable, spans

KIND = "cohort"
MISSING_CALL = -1
# Up to here G is stored, and fits decompose it. It takes 8 d² bytes, and about 5 times that to decompose.
_MOST_GRAM_VARIANTS = 6000

SUBJECT = Variable("subject", ("subject",), "str", "subject ID")
VARIANT = Variable("variant", ("variant",), "str", "variant label, unique in the cohort")
PHENOTYPE = Variable(
    "phenotype",
    ("phenotype",),
    "str",
    "the user's column name; pairs come first, each left then right, and unpaired measures last",
)


def _label(name: str, dim: str, meaning: str, dtype: str = "str") -> Variable:
    return Variable(name, (dim,), dtype, meaning, coordinate=True)


GENE = _label("gene", "variant", "the variant's gene; empty if it has none")
EFFECT_ALLELE = _label("effect_allele", "variant", "the allele that is counted; empty if not known")
OTHER_ALLELE = _label("other_allele", "variant", "the allele that is not counted; empty if not known")
CHROMOSOME = _label("chromosome", "variant", "chromosome; empty if not known")
POSITION = _label("position", "variant", "base-pair position; 0 if not known", "int64")
VARIANT_LABELS = (VARIANT, GENE, EFFECT_ALLELE, OTHER_ALLELE, CHROMOSOME, POSITION)

REGION = _label("region", "phenotype", "the region that a pair shares; empty for an unpaired measure")
SIDE = _label("side", "phenotype", "left or right; empty for an unpaired measure")
PHENOTYPE_LABELS = (PHENOTYPE, REGION, SIDE)

# One path, two types: a cohort holds either calls or dosages.
_BLOCK = ("subject", "variant")
CALLS = Variable("genotypes", _BLOCK, "int8", "effect-allele count; -1 is missing", "bits", by_column=True)
DOSAGES = Variable("genotypes", _BLOCK, "float32", "effect-allele dosage; NaN is missing", "quick", by_column=True)
GENOTYPES = CALLS
GENOTYPE_MEAN = Variable(
    "genotype_mean",
    ("variant",),
    "float64",
    "mean of the observed genotypes, which stands in for missing ones",
    "none",
)

PHENOTYPES = Variable("phenotypes", ("subject", "phenotype"), "float64", "measures in their own units")
COVARIATE = Variable("covariate", ("covariate",), "str", "column of the covariates' design matrix")
COVARIATES = Variable(
    "covariates", ("subject", "covariate"), "float64", "design matrix without the intercept; absent if none"
)
WEIGHT = Variable("weight", ("subject",), "float64", "least-squares weight; absent if none")
ADJACENCY = Variable(
    "adjacency",
    ("pair", "other_pair"),
    "float64",
    "the user's A, in the order of the pairs; absent if none",
)
REGION_DISTANCE = Variable(
    "region_distance",
    ("pair", "other_pair"),
    "float64",
    "mm between the regions' centres, or NaN for a pair that is in no region; absent unless A is anatomical",
)

# Derived by `cohort.statistics`. X and Y below are the prepared genotypes and measures.
ROW_SCALE = Variable(
    "statistics/row_scale", ("subject",), "float64", "factor on each subject's genotypes: √weight, or 1"
)
BASIS = Variable(
    "statistics/basis", ("subject", "component"), "float64", "orthonormal basis that is projected out of X", "none"
)
LOADINGS = Variable(
    "statistics/loadings",
    ("component", "variant"),
    "float64",
    "the scaled genotypes' coordinates in the basis",
    "none",
)
ADJUSTED = Variable("statistics/adjusted", ("subject", "phenotype"), "float64", "Y", "none")
PHENOTYPE_MEAN = Variable("statistics/phenotype_mean", ("phenotype",), "float64", "mean of the measure")
PHENOTYPE_SCALE = Variable(
    "statistics/phenotype_scale", ("phenotype",), "float64", "SD of the adjusted measure, in its own units"
)
GRAM = Variable("statistics/G", ("variant", "other_variant"), "float64", "X'X; absent for many variants", "none")
GRAM_DIAGONAL = Variable("statistics/G_diagonal", ("variant",), "float64", "the diagonal of X'X")
CROSS = Variable("statistics/H", ("variant", "phenotype"), "float64", "X'Y", "none")
TOTAL = Variable("statistics/T", ("phenotype", "other_phenotype"), "float64", "Y'Y")
PARTIAL_PRODUCTS = Variable(
    f"{WORK}/products", ("batch", "variant", "column"), "float64", "checkpoint of the reduction", "none"
)

# Kept only while an ingest is under way.
STAGED = f"{WORK}/staged"
COMPONENT_PASSES = f"{WORK}/components"
COUNTS = f"{WORK}/counts"


def variant_counts(stage: str) -> Variable:
    return Variable(f"{COUNTS}/{stage}", ("count", "variant"), "float64", "what quality control counted", "none")


def component_pass(index: int) -> Variable:
    return Variable(f"{COMPONENT_PASSES}/{index}", ("row", "vector"), "float64", "checkpoint of --pcs", "none")


def genotype_chunks(subjects: int, variants: int) -> tuple[int, int]:
    """Chunks of about four million genotypes, so that stripes along either axis are cheap to read."""
    stripes = -(-subjects // 8192)
    # Stripes are even, since the last is stored at full height, and each starts at a byte of a .bed file.
    rows = min(subjects, 8 * -(-subjects // (8 * stripes)))
    columns = 512 * min(max(8192 // rows, 1), 16)
    return rows, min(columns, variants)


def task_columns(columns: list[slice]) -> list[list[slice]]:
    """The chunks of variants that each task of a pass takes: several, where that still leaves many tasks."""
    return [columns[span] for span in spans(len(columns), min(1 + len(columns) // 48, 8))]


def has_gram(subjects: int, variants: int) -> bool:
    """Whether G is worth keeping: with more variants than subjects, the n × n matrix XΩX' is the smaller."""
    return variants <= min(subjects, _MOST_GRAM_VARIANTS)
