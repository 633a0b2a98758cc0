"""Volatility trades: their payoffs, their simulation, and a robust mix of them."""
