"""From a recognised table to a frame: chains, rates and daily series."""
