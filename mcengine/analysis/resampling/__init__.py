"""Thresholds and intervals from blocks of the data themselves."""
