"""What a run would cost, from shapes and from the real compilers."""
