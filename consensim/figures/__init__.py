"""Figures for papers and notebooks, and the report that holds them."""
