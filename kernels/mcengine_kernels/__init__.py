"""Numba kernels of mcengine."""
