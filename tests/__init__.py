"""A package, since Pgx installs one of this name, which would otherwise win."""
