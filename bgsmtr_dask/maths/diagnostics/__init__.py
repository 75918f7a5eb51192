"""How well chains have mixed, and how well a fit predicts."""
