"""The exact distribution of IR for a Welch spectrum."""
