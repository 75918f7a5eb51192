"""The effects and the measures of a synthetic cohort, given its genotypes."""

from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.modes import spatial_modes
from bgsmtr_dask.simulation.design import CohortDesign, numbered
from bgsmtr_dask.simulation.genotypes import (
    COMMON_SD,
)
from bgsmtr_dask.simulation.noise import RHO, synthetic_adjacency, unit_noise
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.store.tables import encode_piece, write_table

_CAUSAL_SHARE = 0.015
_VALUES = 4_000_000
_PERFECT_PROXY = 0.99
# The measures look like cortical thickness in millimetres.
_MEAN, _SD = 2.5, 0.15


def causal_variants(bed: open_bed, design: CohortDesign, rng: np.random.Generator) -> Array:
    """Common variants without a perfect proxy. By default 8, or fewer among few variants."""
    wanted = min(8, design.variants // 10 + 1) if design.causal is None else design.causal
    rows = slice(min(design.subjects, 20_000))
    reach = max(48, 400_000 // rows.stop)
    chosen: list[int] = []
    for variant in rng.permutation(design.variants):
        if len(chosen) == wanted:
            break
        if bed.read(np.s_[:, variant]).std() <= COMMON_SD:
            continue
        start = max(0, variant - reach)
        near = bed.read(np.s_[rows, start : variant + reach])
        near -= near.mean(axis=0)
        near /= np.linalg.norm(near, axis=0) + 1e-9
        if (np.abs(near.T @ near[:, variant - start]) > _PERFECT_PROXY).sum() == 1:
            chosen.append(variant)
    if len(chosen) < wanted and design.causal is not None:
        raise BgsmtrError(
            f"Only {len(chosen)} variants are common and without a perfect proxy, so --causal {wanted} cannot be "
            "met. Lower it, or raise --variants."
        )
    return np.sort(np.array(chosen, dtype=int))


def _polygenic(bed: open_bed, design: CohortDesign, variances: Array, rng: np.random.Generator) -> tuple[Array, ...]:
    """The causal variants, their effects per allele, and the genetic values (n, c), which have these variances.

    Any variant may be causal. The variance that each explains is the square of an exponential, whatever its
    frequency: most effects are far too small to find, and a few are large.
    """
    count = design.causal or max(1, round(_CAUSAL_SHARE * design.variants))
    causal = np.sort(rng.choice(design.variants, count, replace=False))
    effects = rng.standard_exponential((count, 1)) * rng.standard_normal((count, len(variances)))
    genetic = np.zeros((design.subjects, len(variances)))
    for some in spans(count, max(1, _VALUES // design.subjects)):
        counts = bed.read(np.s_[:, causal[some]], dtype="float64")
        effects[some] /= counts.std(axis=0)[:, None]
        genetic += (counts - counts.mean(axis=0)) @ effects[some]
    factors = np.sqrt(variances / genetic.var(axis=0))
    return causal, effects * factors, genetic * factors


def write_measures(work: Path, design: CohortDesign, bed: open_bed, subjects: Array, variants: Array) -> None:
    """phenotypes.csv, truth.csv and adjacency.csv, for genotypes that all vary and have no missing calls."""
    rng = generator(design.seed, 2)
    regions, adjacency = numbered("region", design.regions), synthetic_adjacency(design.regions)
    scaled, sigma = unit_noise(adjacency)
    covariance = spatial_modes(scaled, RHO).noise_covariance(sigma)
    root, genetic = np.linalg.cholesky(covariance), None
    if share := design.polygenic:
        causal, effects, genetic = _polygenic(bed, design, np.diag(covariance) * share / (1 - share), rng)
    else:
        causal = causal_variants(bed, design, rng)
        effects = rng.normal(0, design.effect_sd, (len(causal), len(root))) * np.sqrt(np.diag(covariance))
    columns = [f"{side}_{region}" for region in regions for side in ("Left", "Right")]
    sums = np.zeros((2, len(root)))
    whole = design.families.family_size if design.families.count else 1
    with open(work / "phenotypes.csv", "wb") as file:
        for rows in spans(design.subjects, whole * max(1, _VALUES // (len(causal) + len(root)) // whole)):
            own = rng.standard_normal((rows.stop - rows.start, len(root)))
            values = design.families.resembling(own, rows, design.seed) @ root.T
            values += bed.read(np.s_[rows, causal], dtype="float64") @ effects if genetic is None else genetic[rows]
            sums += values.sum(axis=0), (values**2).sum(axis=0)
            table = pd.DataFrame(np.round(_MEAN + _SD * values, 5), columns=columns)
            table.insert(0, "subject", subjects[rows])
            file.write(encode_piece(table, "csv", first=rows.start == 0))
    sd = np.sqrt((sums[1] - sums[0] ** 2 / design.subjects) / (design.subjects - 1))
    truth = {"variant": np.repeat(variants[causal], len(root)), "phenotype": columns * len(causal)}
    write_table(pd.DataFrame(truth | {"effect": (effects / sd).ravel()}), work / "truth.csv", force=False)
    square = pd.DataFrame(adjacency, pd.Index(regions, name="region"), regions)
    write_table(square.reset_index(), work / "adjacency.csv", force=False)
