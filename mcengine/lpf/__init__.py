"""LISA Pathfinder: its dynamics along the sensitive axis, and the experiments of the paper."""
