"""Many runs of one scenario, or of each case of a sweep."""
