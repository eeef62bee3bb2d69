# The program has no `__main__` guard, as the API promises, so collecting it would run it.
collect_ignore = ["program"]
