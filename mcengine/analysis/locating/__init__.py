"""Where a spectrum differs from its reference, and by how much."""
