"""The experiments behind thresholds, and the tables read from them."""
