"""GTP and UCI, from both sides: playing against an engine, and being one."""
