"""Measuring and using a network: players, GTP, matches, ratings and audits."""
