"""Figures of the brain."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.brain_maps import BrainMap, asymmetry_map, effect_map, heritability_map, locate_measures
from bgsmtr_dask.analysis.fitted import CohortGoneError, Fitted, data_of
from bgsmtr_dask.analysis.heritability import heritability
from bgsmtr_dask.analysis.intervals import variant_place
from bgsmtr_dask.checks import check_choice, check_number
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.atlases.desikan import require_extra
from bgsmtr_dask.readers.atlases.matching import Matching
from bgsmtr_dask.readers.atlases.opening import open_atlas
from bgsmtr_dask.reporting.figures import brain as figures
from bgsmtr_dask.reporting.figures.canvas import short
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.words import some

_SCALES = {"effects": figures.EFFECTS, "asymmetry": figures.ASYMMETRIES, "heritability": figures.HERITABILITIES}


def brain(
    fit: Source,
    *,
    variant: str | None = None,
    show: str = "effects",
    atlas: PathLike | Sequence[PathLike] | None = None,
    limit: float | None = None,
) -> Figure:
    """One variant's effects or asymmetries, or the measures' heritabilities, on the brain.

    A region is outlined if its 95% interval excludes zero, hatched if not, and dotted if it has no measure. The
    measures that are not drawn are printed. It needs the extra `brain`.

    Parameters
    ----------
    fit : path or xarray object
        A fit's store, or what `fit` or `open_fit` returned. For heritabilities it may be a cohort.
    variant : str, optional
        The variant's name. By default, the one with the strongest evidence. The lead variant of a credible set is drawn
        with the set's effects, given that they lie on that variant.
    show : {"effects", "asymmetry", "heritability"}
        Each measure's effect; each region's left effect minus its right, drawn on one hemisphere; or, for a cohort that
        was ingested with `kinship`, each measure's heritability.
    atlas : str, path or list of paths, optional
        Where the regions lie, as in `ingest`. By default, the cohort's atlas.
    limit : float, optional
        The colours run from −`limit` to `limit`. Give several figures the same one to compare them. By default, the
        size of the largest value.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import bgsmtr_dask as bg
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> genotypes, thickness = rng.binomial(2, 0.3, (200, 5)), rng.normal(2.5, 0.1, (200, 4))
    >>> thickness[:, 0] -= 0.1 * genotypes[:, 0]
    >>> names = ["lh_insula_thickness", "rh_insula_thickness", "lh_cuneus_thickness", "rh_cuneus_thickness"]
    >>> fit = bg.fit(bg.from_arrays(genotypes, thickness, phenotype_names=names), model="marginal")
    >>> bg.plots.brain(fit, variant="variant_1").savefig("brain.png")
    """
    check_choice("show", show, _SCALES)
    limit = None if limit is None else check_number("limit", limit, 0)
    require_extra("A picture of the brain")
    given = open_atlas([] if atlas is None else [atlas] if isinstance(atlas, str | os.PathLike) else atlas)
    if show == "heritability":
        if variant is not None:
            raise BgsmtrError("A heritability is of all variants together. Leave `variant` out.")
        cohort = data_of(fit)
        estimated, matching = heritability(cohort), locate_measures(None, cohort, given)
        if estimated.table["h2"].isna().all():
            raise BgsmtrError(f"There is no heritability to draw. {estimated.cautions[0]}")
        return _drawn(heritability_map(matching, estimated), matching, show, "", limit)
    fitted = Fitted.open(fit)
    try:
        matching = locate_measures(fitted, fitted.data(), given)
    except CohortGoneError:
        matching = locate_measures(fitted, None, given)
    if variant is None:
        strengths = np.concatenate([fitted.posterior.strengths(block) for block in fitted.posterior.blocks])
        variant = str(fitted.copied(cohort_names.VARIANT)[np.nan_to_num(strengths).argmax()])
    found = (effect_map if show == "effects" else asymmetry_map)(matching, fitted, variant_place(fitted, variant))
    return _drawn(found, matching, show, "Credible set of " * found.is_conditional + short(variant, 30), limit)


def _drawn(found: BrainMap, matching: Matching, show: str, title: str, limit: float | None) -> Figure:
    if found.table.empty and not found.unmatched:
        raise BgsmtrError("The fit has no estimate for this variant, which the covariates determine. Give another.")
    if found.table.empty:
        raise BgsmtrError(
            matching.doubt
            or f"None of the measures ({some(found.unmatched, 3)}) names a region of {matching.atlas.title}. Give "
            "their atlas's files as `atlas`."
        )
    for caution in filter(None, (matching.caution, found.doubt)):
        log.warning("%s", caution)
    if found.unmatched:
        log.info("Not drawn, as they match no region of the atlas: %s.", some(found.unmatched, 40))
    if hidden := figures.unseen(found, _SCALES[show]):
        log.warning("No view shows %s.", some(hidden, 40))
    return figures.brain(found, _SCALES[show], title, limit)
