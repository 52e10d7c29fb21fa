"""The page's routes, and the checks that every request passes."""

import re
import threading
from typing import Any

from flask import Flask, Response, request
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge

from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.records.record import Record
from rgsc_jax.games.records.sgf_reader import MAX_MEGABYTES, parse_sgf
from rgsc_jax.games.records.sgf_writer import Moves, write_sgf
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.growth import check_plays
from rgsc_jax.store.run import Run, Snapshot, find_snapshot, load_run
from rgsc_jax.tools.web.analysis import analyse
from rgsc_jax.tools.web.boards import Json, describe_position, replay
from rgsc_jax.tools.web.gallery import gallery_page
from rgsc_jax.tools.web.overview import overview
from rgsc_jax.tools.web.review import review

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",  # the next run may be served on the same port
}


def make_app(run: Run, game_name: str | None = None) -> Flask:
    """`game_name` may be another size than the run's own."""
    game_name = game_name or run.config.game_name
    app, played = Flask(__name__), make_game(game_name).without_move_limit()
    app.json.sort_keys = False  # type: ignore[attr-defined]
    _guard(app)
    one_search = threading.Lock()  # so that many tabs cannot take every core from training

    def game() -> Game:
        if not played.moves_are_points:
            raise UsageError(f"the page cannot draw {played.name}, so it has only curves.")
        return played

    def board_asked_for() -> Game:
        """A run's buffer may be of another size than the page's game."""
        size = _body().get("board_size")
        if size is None or size == game().board_shape[0]:
            return game()
        if type(size) is not int or not parse_game(game_name).has_sizes:
            raise UsageError("board_size must be null, or one that a position was given with.")
        check_plays(run.config, name := parse_game(game_name).at_size(size), "this run")
        return make_game(name).without_move_limit()

    def record() -> Record:
        return replay(board_asked_for(), _body().get("moves"), _body().get("set_up"))

    def snapshot() -> Snapshot:
        return find_snapshot(run, _number("snapshot"))

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/run")
    def get_overview() -> Json:
        return overview(load_run(run.path), game_name)  # again, since a run can be extended

    @app.get("/api/buffer")
    def get_buffer() -> Json:
        game()
        order = request.args.get("order", "priority")
        return gallery_page(run, _number("iteration"), order, _number("page", "0"))

    @app.post("/api/position")
    def post_position() -> Json:
        return describe_position(record())

    @app.post("/api/analysis")
    def post_analysis() -> Json:
        asked = snapshot(), record(), _body().get("simulations")
        with one_search:
            return analyse(*asked)

    @app.post("/api/sgf")
    def post_sgf() -> Json:
        referee = record().referee
        return {"sgf": write_sgf(referee.game, Moves.of(referee), {"GC": referee.game.name})}

    @app.post("/api/review")
    def post_review() -> Json:
        name = request.args.get("name", "the file")[:100]
        with one_search:
            sgf = parse_sgf(request.get_data(), name, game(), _number("game", "1"))
            return review(snapshot(), sgf)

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
