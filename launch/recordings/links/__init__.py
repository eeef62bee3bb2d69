"""Recorded delays and losses of a link, and the models that are fitted to them."""
