"""Files to clean frames."""
