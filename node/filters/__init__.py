"""Local filters. Each is an immutable value; `advanced` returns its successor."""
