"""A package, since the bucket emulator installs one of this name, which would otherwise win."""
