"""The loops that Numba compiles, for links that lose and delay. Only a large job imports them."""
