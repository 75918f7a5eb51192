"""What is computed from a fit: summaries, diagnostics, WAIC and selections."""
