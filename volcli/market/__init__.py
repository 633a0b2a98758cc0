"""Products, calendars, rate curves and pricing models."""
