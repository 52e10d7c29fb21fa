"""What every package may use: errors, files, users' classes, pytrees and JAX's set-up."""

from rgsc_jax.base.errors import RunError, UsageError, unknown
from rgsc_jax.base.files import as_path, make_directory, write_atomically, write_output
