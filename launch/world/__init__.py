"""What happens outside the nodes: the truth, the sensors' readings, and the faults in time."""
