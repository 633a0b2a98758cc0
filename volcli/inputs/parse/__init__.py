"""From a cell or a path to a value: dates, numbers, symbols and words."""
