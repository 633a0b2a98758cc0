"""From a recognised table to a frame: chains, rates and histories."""
