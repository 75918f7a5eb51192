"""The sources of a relationship matrix."""
