"""The commands: for each, its function, its options, its text and its figure."""
