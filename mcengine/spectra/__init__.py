"""The Welch set-up, noise models, and the covariance of bins."""
