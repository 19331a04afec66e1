"""Several sensors that see one signal: the noise of each, and a series without what its witnesses see."""
