"""Chains and variational fits as Dask tasks, with their checkpoints."""
