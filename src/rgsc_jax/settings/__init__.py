"""What a run is configured with. Free of JAX, so that help and bad input are answered at once."""
