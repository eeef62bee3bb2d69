"""The live page. Its server is a process of its own that only reads the run's journal."""
