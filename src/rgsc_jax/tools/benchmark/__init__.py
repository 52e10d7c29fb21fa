"""What `experiments/benchmark.py` measures, on whatever devices JAX finds."""
