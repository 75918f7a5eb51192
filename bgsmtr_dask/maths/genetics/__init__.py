"""Population genetics."""
