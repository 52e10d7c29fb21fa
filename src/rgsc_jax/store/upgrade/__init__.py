"""All that the package knows of older run directories. The rest knows only today's format.

A run is upgraded in memory, since it may be read-only: its `settings` and its `arrays` each pass
through a chain of pure steps, from its own format to today's. `saves` reads the older files.
"""

FORMAT = 7  # the version of everything that a run directory stores
