"""Finding the inputs: option files, the underlying and a published index."""
