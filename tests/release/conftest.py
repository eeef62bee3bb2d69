# The programs have no `__main__` guard, as the API promises, so collecting one would run it.
collect_ignore = ["program", "bd964f3"]
