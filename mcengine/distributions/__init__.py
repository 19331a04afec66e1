"""Laws that need no ensemble: of one bin, the textbook's, and the exact one of IR."""
