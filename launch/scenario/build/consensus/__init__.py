"""From `[consensus]` to each node's protocol."""
