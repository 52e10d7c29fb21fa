"""Training a run: the loop, the ways in which it starts and stops, and the cluster."""
