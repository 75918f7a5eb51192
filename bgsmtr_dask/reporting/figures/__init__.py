"""Each function draws what `analysis` has computed, and returns a Matplotlib figure."""
