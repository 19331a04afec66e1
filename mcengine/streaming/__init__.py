"""Spectra of records that are too long to be held: read a piece at a time, on threads or on a cluster."""
