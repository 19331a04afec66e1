"""Monte Carlo thresholds for noise tests on correlated Welch spectra."""
