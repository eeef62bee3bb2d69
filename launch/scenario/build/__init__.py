"""A module for each table of the file, which turns its keys into objects."""
