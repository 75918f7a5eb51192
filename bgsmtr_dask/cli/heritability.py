"""`bgsmtr heritability`."""

from bgsmtr_dask.cli import options


def heritability(cohort: options.CohortStore, output: options.TableOutput, force: options.Force = False) -> None:
    """Estimate each measure's heritability, and the genetic correlation of left with right.

    The cohort must have been ingested with --kinship.
    """
    from bgsmtr_dask.api import heritability as api

    api.heritability(cohort, output, force=force)
