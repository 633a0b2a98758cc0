"""Realised volatility, and its forecasts."""
