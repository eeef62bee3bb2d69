"""Protocols by which nodes agree on an average."""
