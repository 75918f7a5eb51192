"""The `bgsmtr` command: arguments in, messages out."""
