"""The surface's dynamics, and the prices of claims under them."""
