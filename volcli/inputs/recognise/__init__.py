"""What a table is, and which of its columns holds which field."""
