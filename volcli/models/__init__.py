"""Models of volatility: realised, GARCH, the smile and the surface."""
