"""The engine that gives each node a process, here or on a cluster."""
