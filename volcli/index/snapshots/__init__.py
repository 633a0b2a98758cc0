"""Prices in time: feeds, the closing snapshot and the intraday steps."""
