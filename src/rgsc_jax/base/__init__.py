"""What every package may use: errors, files, pytrees, rings, tallies and JAX's set-up."""
