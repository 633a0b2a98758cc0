"""From files to valued expiries: batches, regrouping and the cluster."""
