"""Measuring strength: players, matches, ratings, outside engines and exact answers."""
