"""The index rules, as steps from frame to frame over all days at once."""
