"""What the live page and the figures have in common: a run, digested for drawing."""
