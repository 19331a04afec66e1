"""Text tables: their bytes, their layout, and their cells."""
