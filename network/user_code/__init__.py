"""Loading a user's functions and classes, from a file or from memory, in any process."""
