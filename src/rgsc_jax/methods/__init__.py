"""Search control: the methods that decide where games start. K is the capacity of a buffer."""
