"""One module per job: read, compute, store, report."""
