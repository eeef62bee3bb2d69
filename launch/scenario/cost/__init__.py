"""The messages and the memory that a scenario will take."""
