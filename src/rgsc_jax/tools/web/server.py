"""The page on a loopback port."""

import errno
import json
import logging
import os
import secrets
import socket
from pathlib import Path

import jax
from werkzeug import Response, serving
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from rgsc_jax.base import UsageError
from rgsc_jax.store import Run

HOST = "127.0.0.1"
USUAL_PORT = 8765


def listen(port: int | None) -> socket.socket:
    """By default on the usual port, or on any free one if that is taken."""
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(0)
        cause = os.strerror(error.errno or 0)
        raise UsageError(f"cannot listen on port {port}: {cause}. Give another --port.") from None


def make_server(
    run: Run, listener: socket.socket, game: str | None = None, positions: Path | None = None
) -> tuple[serving.BaseWSGIServer, str]:
    """Also its address, whose secret keeps other users out. Call it before JAX starts."""
    # A GPU's memory or a TPU's lock would be taken from the run that is being watched.
    jax.config.update("jax_platforms", "cpu")
    from rgsc_jax.tools.web.app import make_app

    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # or each poll would print a line
    secret, text = secrets.token_urlsafe(24), "open the whole address that rgsc serve has printed."
    refusal = Response(json.dumps({"error": text}), 403, mimetype="application/json")
    guarded = DispatcherMiddleware(refusal, {f"/{secret}": make_app(run, game, positions)})
    server = serving.make_server(HOST, 0, guarded, threaded=True, fd=listener.fileno())
    return server, f"http://{HOST}:{listener.getsockname()[1]}/{secret}/"
