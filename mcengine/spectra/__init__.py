"""The Welch set-up, noise models, the covariance of bins, and laws that need no ensemble."""
