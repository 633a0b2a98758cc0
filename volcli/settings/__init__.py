"""What the user asked for: options, config layers, periods and sweep grids."""
