"""The spectral estimators, each behind the one protocol of `spectra/estimator.py`."""
