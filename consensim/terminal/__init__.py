"""What the command shows in a terminal. Progress goes to stderr, results to stdout."""
