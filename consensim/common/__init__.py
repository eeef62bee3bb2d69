"""What every package uses: errors, array types, and the wording of messages and progress."""
