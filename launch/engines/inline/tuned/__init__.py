"""The tuned path of `inline`: a protocol's rounds for all nodes at once, without packets."""
