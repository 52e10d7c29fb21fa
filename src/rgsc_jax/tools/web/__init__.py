"""The local page of `rgsc serve`. It only reads a run, and holds no state between requests."""
