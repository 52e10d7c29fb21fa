"""The Go Text Protocol, both ways."""
