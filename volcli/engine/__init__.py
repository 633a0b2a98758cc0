"""What jobs share: finding inputs, batches, the cluster, merging a history, diagnostics."""
