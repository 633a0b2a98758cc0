"""The other ways from a term's prices to its variance, each behind `interface.Method`."""
