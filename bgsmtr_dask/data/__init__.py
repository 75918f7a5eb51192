"""The data that a model is fitted to: stored, in memory, or a view of either."""
