"""Gaussian algebra on batches of runs."""
