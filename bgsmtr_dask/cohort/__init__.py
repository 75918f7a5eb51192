"""Ingest, quality control, covariates, and the reductions to G, H and T."""
