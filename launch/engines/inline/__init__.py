"""The engine that runs all nodes in one process."""
