"""Every option, declared once: its keyword, its type, its documentation and its flag.

Nothing here imports NumPy, so that `--help` is quick.
"""
