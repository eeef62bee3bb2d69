"""Scenarios, the simulated world, engines, studies, metrics and result files."""
