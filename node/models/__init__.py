"""Targets and sensors."""
