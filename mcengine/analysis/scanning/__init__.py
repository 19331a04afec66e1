"""Scans for noise that changes in time."""
