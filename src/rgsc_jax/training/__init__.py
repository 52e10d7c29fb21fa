"""Self-play, replay and the learner, compiled for a mesh of devices. `build.py` assembles them.

Axis letters: M workers, R the capacity of one worker's replay.
"""
