"""Node programs: the algorithms, as the engines drive them."""
