"""Several channels: which of them are coherent, how they couple, and what is left after subtracting them."""
