"""Atlases of the brain: reading them, and finding the region that a measure is of."""
