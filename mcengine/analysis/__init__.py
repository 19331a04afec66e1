"""Tests, fits, sensitivity and scans, which look their thresholds up."""
