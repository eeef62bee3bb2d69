"""Recorded data: measurement logs, their clocks, link traces, and models fitted to those."""
