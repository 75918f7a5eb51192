"""Linear algebra and least squares."""
