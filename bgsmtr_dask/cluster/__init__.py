"""Where tasks run: a local cluster, the user's scheduler, or this process."""
