"""Estimating the parameters of a noise model, and comparing estimators."""
