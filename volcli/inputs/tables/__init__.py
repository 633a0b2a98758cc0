"""From bytes to cells: files, archives, encodings, dialects and headers."""
