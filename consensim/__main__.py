"""`python -m consensim`."""

from consensim.cli import main

if __name__ == "__main__":
    main()
