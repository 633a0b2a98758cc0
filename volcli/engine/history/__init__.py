"""A stored history: opening it, changed files, holding, merging and writing."""
