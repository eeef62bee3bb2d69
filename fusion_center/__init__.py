"""Fusion at a central process."""
