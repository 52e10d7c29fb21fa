"""Built-in opponents, which know only the rules."""
