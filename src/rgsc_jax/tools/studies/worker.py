"""A process that runs a sweep's commands one after another, and so keeps what it has compiled.

Each line of its input is a JSON list: a log, a module, and the module's arguments. It answers
each success with a line. After a failure it exits with that status, since its state is in doubt.
"""

import gc
import json
import os
import runpy
import sys

from rgsc_jax.base import interrupts


def serve() -> None:
    interrupts.listen()
    requests, answers = os.fdopen(os.dup(0)), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for line in requests:
        path, module, *arguments = json.loads(line)
        log = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.dup2(log, 1)
        os.dup2(log, 2)
        os.close(log)
        sys.argv = [module, *arguments]
        try:
            runpy.run_module(module, run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise
        sys.stdout.flush()
        sys.stderr.flush()
        gc.collect()  # the last run's arrays must leave the device before the next is sized
        os.write(answers, b"\n")


if __name__ == "__main__":
    serve()
