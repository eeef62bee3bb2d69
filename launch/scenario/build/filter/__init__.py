"""From `[filter]` to each node's program and what it assumes."""
