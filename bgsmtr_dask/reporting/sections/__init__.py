"""Each module words one part of the report."""
