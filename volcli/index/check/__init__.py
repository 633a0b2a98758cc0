"""The chain check, and the repair behind `cleaned`."""
