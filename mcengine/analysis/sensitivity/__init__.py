"""What excess can be seen, and how long it takes."""
