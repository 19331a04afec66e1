"""Tables made beforehand: of one set-up, of a grid, or all that a command needs."""
