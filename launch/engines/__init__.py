"""The two engines. They drive the same programs through the same link layer."""
