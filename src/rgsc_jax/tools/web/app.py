"""The page's routes, and the checks that every request passes."""

import re
import threading
from pathlib import Path
from typing import Any

from flask import Flask, Response, request
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge

from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.record import Record
from rgsc_jax.games.records.sgf_reader import MAX_MEGABYTES, parse_sgf, stated_size
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.growth import check_plays
from rgsc_jax.store.run import Run, Snapshot, find_snapshot, load_run
from rgsc_jax.tools.web.analysis import analyse
from rgsc_jax.tools.web.boards import (
    Json,
    describe_as_sgf,
    describe_board,
    describe_position,
    replay,
)
from rgsc_jax.tools.web.gallery import gallery_page
from rgsc_jax.tools.web.overview import overview
from rgsc_jax.tools.web.review import review
from rgsc_jax.tools.web.spots import spots_page

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # the address holds a secret
    "Cache-Control": "no-store",  # the next run may be served on the same port
}


def make_app(run: Run, game_name: str | None = None, positions: Path | None = None) -> Flask:
    """`game_name` may be another size than the run's own, and `positions` a set of that game."""
    game_name = game_name or run.config.game_name
    app, played = Flask(__name__), make_game(game_name).without_move_limit()
    app.json.sort_keys = False  # type: ignore[attr-defined]
    _guard(app)
    # So that many tabs cannot take every core from training. A move does not wait for long work.
    one_search, one_long_job = threading.Lock(), threading.Lock()

    def game() -> Game:
        if not played.moves_are_points:
            raise UsageError(f"the page cannot draw {played.name}, so it has only curves.")
        return played

    def board_of(size: object) -> Game:
        """A buffer, a record or the player may want another size than the page's game."""
        if size is None or size == game().board_shape[0]:
            return game()
        if type(size) is not int or not parse_game(game_name).has_sizes:
            raise UsageError("board_size must be null, or one that a position was given with.")
        check_plays(run.config, name := parse_game(game_name).at_size(size), "this run")
        return make_game(name).without_move_limit()

    def records() -> list[Record]:
        posted = _body()
        return replay(board_of(posted.get("board_size")), posted.get("moves"), posted.get("set_up"))

    def snapshot() -> Snapshot:
        return find_snapshot(run, _number("snapshot"))

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/run")
    def get_overview() -> Json:
        return overview(load_run(run.path), game_name, positions)  # again: it may be extended

    @app.get("/api/buffer")
    def get_buffer() -> Json:
        game()
        order = request.args.get("order", "priority")
        page, distinct = _number("page", "0"), bool(_number("distinct", "0"))
        return gallery_page(run, _number("iteration"), order, page, distinct)

    @app.get("/api/spots")
    def get_spots() -> Json:
        game()
        if positions is None:
            raise UsageError("no set of positions is served. Add --positions DIR to rgsc serve.")
        snapshots = [find_snapshot(run, _number(name)) for name in ("before", "after")]
        held_out, page = bool(_number("held_out", "1")), _number("page", "0")
        with one_long_job:
            return spots_page(positions, game_name, snapshots, held_out, page)

    @app.post("/api/game")
    def post_game() -> Json:
        """Its board, and each position from the `first` on."""
        whole = records()
        positions = map(describe_position, whole[min(_number("first", "0"), len(whole) - 1) :])
        return {"board": describe_board(whole[0].referee.game), "positions": list(positions)}

    @app.post("/api/position")
    def post_position() -> Json:
        return describe_position(records()[-1])

    @app.post("/api/analysis")
    def post_analysis() -> Json:
        asked = snapshot(), records()[-1], _body().get("simulations")
        with one_search:
            return analyse(*asked)

    @app.post("/api/sgf")
    def post_sgf() -> Json:
        return {"sgf": describe_as_sgf(records()[-1], _body().get("players"))}

    @app.post("/api/review")
    def post_review() -> Json:
        name = request.args.get("name", "the file")[:100]
        data, number = request.get_data(), _number("game", "1")
        size = stated_size(data, name, number)
        fits = run.config.network.any_size and size in parse_game(game_name).sizes
        with one_long_job:
            sgf = parse_sgf(data, name, board_of(size if fits else None), number)
            return review(snapshot(), sgf, _number("simulations", "0"))

    return app


def _guard(app: Flask) -> None:
    # Any other name is a site that has pointed its DNS at this machine. Any port will do, for
    # the sake of SSH tunnels.
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]
    app.config["MAX_CONTENT_LENGTH"] = MAX_MEGABYTES * 2**20

    @app.before_request
    def refuse_other_sites() -> None:
        if request.origin not in (None, f"http://{request.host}"):
            raise Forbidden("requests from other sites are refused.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        # Some systems' tables give scripts a type that a browser refuses for a module.
        if request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"
        return response

    def explain(error: Exception) -> tuple[Json, int]:
        if isinstance(error, RequestEntityTooLarge):
            return {"error": f"the upload is over the limit of {MAX_MEGABYTES} MB."}, 413
        if isinstance(error, HTTPException):
            return {"error": error.description}, error.code or 500
        return {"error": str(error)}, 400 if isinstance(error, UsageError) else 500

    for kind in (HTTPException, UsageError, RunError, OSError):
        app.register_error_handler(kind, explain)


def _body() -> dict[str, Any]:
    try:
        body = request.get_json(silent=True)
    except RecursionError:
        body = None
    if not isinstance(body, dict):
        raise UsageError("the request must be a JSON object.")
    return body


def _number(name: str, default: str = "") -> int:
    text = request.args.get(name, default)
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise UsageError(f"{name} must be a whole number, not {text[:20]!r}.")
    return int(text)
