"""Measuring strength: matches, returns, ratings, and audits against exact answers."""
