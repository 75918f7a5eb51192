"""What a fit of the sparse model stores beyond the summary that all fits have."""

from bgsmtr_dask.store.fit import pair_column
from bgsmtr_dask.store.schema import WORK, Variable

PIP = Variable("summary/pip", ("variant",), "float64", "probability that the variant has an effect")
LFSR = pair_column("lfsr", "local false sign rate")
CREDIBLE_SET = Variable(
    "summary/credible_set", ("variant",), "int32", "the set in which the variant is most probable; 0 if it is in none"
)
INFLATION = Variable(
    "summary/noise_inflation", ("variant",), "float64", "noise variance among the variant's carriers, over everyone's"
)

_SLAB = ("pattern", "active", "phenotype")
ACTIVE = Variable("slabs/active", ("active",), "int64", "position of a variant whose effects are not taken as zero")
SLAB_WEIGHT = Variable("slabs/weight", _SLAB, "float64", "probability of the slab; the rest is a spike at zero")
SLAB_LOCATION = Variable("slabs/location", _SLAB, "float64", "mean of W within the slab")
SLAB_SCALE = Variable("slabs/scale", _SLAB, "float64", "SD of W within the slab")
SLABS = (SLAB_WEIGHT, SLAB_LOCATION, SLAB_SCALE)
_SIDES = "a pair's joint slabs; the parts are the weight, both means, the left variance, the covariance and the right"
SLAB_SIDES = Variable("slabs/sides", ("part", "slab", "active", "pair"), "float32", _SIDES)

NOISE = Variable("noise/covariance", ("phenotype", "other_phenotype"), "float64", "estimate of the noise covariance")

SET = Variable("credible_sets/set", ("set",), "int32", "number of a 95% credible set, from 1")
PATTERN = Variable("credible_sets/pattern", ("pattern",), "str", "pattern of an effect over the measures")
PURITY = Variable("credible_sets/purity", ("set",), "float64", "smallest |r| between the set's variants")
LEAD = Variable("credible_sets/lead", ("set",), "int64", "position of the set's most probable variant")
PATTERN_PROBABILITY = Variable(
    "credible_sets/pattern_probability", ("set", "pattern"), "float64", "probability of each pattern"
)
SET_EFFECTS = tuple(
    Variable(f"credible_sets/{name}", ("set", "phenotype"), "float64", f"{meaning}, if it lies on the lead variant")
    for name, meaning in (
        ("mean", "the effect's posterior mean"),
        ("sd", "the effect's posterior SD"),
        ("lower", "the effect's 2.5% posterior quantile"),
        ("upper", "the effect's 97.5% posterior quantile"),
        ("lfsr", "the effect's local false sign rate"),
    )
)
SET_SIDES = Variable("credible_sets/sides", ("part", "slab", "set", "pair"), "float32", _SIDES)
MEMBER_SET = Variable("credible_sets/member_set", ("member",), "int32", "number of the member's set")
MEMBER_VARIANT = Variable("credible_sets/member_variant", ("member",), "int64", "position of the member's variant")
MEMBER_PROBABILITY = Variable(
    "credible_sets/member_probability", ("member",), "float64", "probability that the set's effect lies on the member"
)


ROUNDS = f"{WORK}/sparse"


def _work(name: str, dims: tuple[str, ...], dtype: str, meaning: str) -> Variable:
    return Variable(f"{ROUNDS}/{name}", dims, dtype, meaning, "none")


def sketches(group: int) -> Variable:
    return _work(f"sketches-{group}", ("variant", "row"), "int8", "sketches of the genotypes, for their LD")


def by_subject(name: str, group: int, step: object) -> Variable:
    return _work(f"{name}-{group}-{step}", ("subject", "phenotype"), "float64", "checkpoint of a round")


def fitted_slabs(step: int, batch: int) -> Variable:
    return _work(f"slabs-{step}-{batch}", ("variant", "value"), "float64", "the slabs of the effects of some loci")
