"""From a topology file to a checked `Scenario`."""
