"""Python objects as tables. Each kind is known by what it offers, so that none of their libraries is imported."""
