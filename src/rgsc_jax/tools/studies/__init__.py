"""Sweeps, and reports on them. An *arm* is one configuration, run with several seeds."""
