"""Text tables: their bytes, their layout, their cells and dates."""
