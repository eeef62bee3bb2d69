"""Graphs: readers, generators, checks and the bundled topology files."""
