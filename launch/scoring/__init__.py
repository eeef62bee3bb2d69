"""Errors, metrics, intervals and warnings, and the references that results are measured by."""
