"""The page's routes, the checks that every request passes, and the overview that it polls."""

import itertools
import math
import re
import threading
from pathlib import Path
from typing import Any

from flask import Flask, Response, request
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge

from rgsc_jax.base import RunError, UsageError, plugins
from rgsc_jax.base.files import digest, is_remote
from rgsc_jax.games import make_game, parse_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.records import Record
from rgsc_jax.games.records.reader import MAX_MEGABYTES, parse_record, stated_size
from rgsc_jax.run.strength import describe_sparring
from rgsc_jax.settings import check_plays
from rgsc_jax.settings.snapshot_names import REFERENCE, SHIPPED
from rgsc_jax.store import Run, Snapshot, find_snapshot, load_run
from rgsc_jax.store.metrics import progress_steps
from rgsc_jax.store.ownership import is_locked
from rgsc_jax.tools import curves
from rgsc_jax.tools.curves import PROGRESS, RETURN, STRENGTH, curves_of, panels_of, progress_band
from rgsc_jax.tools.web import boards
from rgsc_jax.tools.web.boards import STRENGTHS, Json, describe_board, describe_position, replay
from rgsc_jax.tools.web.gallery import gallery_page, iterations_with_buffer, spots_page
from rgsc_jax.training.build import has_prb

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
    "base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # the address holds a secret
    "Cache-Control": "no-store",  # the next run may be served on the same port
}
_MOST_POINTS = 500


def make_app(run: Run, game_name: str | None = None, positions: Path | None = None) -> Flask:
    """`game_name` may be another size than the run's own, and `positions` a set of that game."""
    game_name = game_name or run.config.game_name
    app, played = Flask(__name__), make_game(game_name).without_move_limit()
    app.json.sort_keys = False  # type: ignore[attr-defined]
    _guard(app)
    # So that many tabs cannot take every core from training. A move does not wait for long work.
    one_search, one_long_job = threading.Lock(), threading.Lock()

    def board_of(size: object) -> Game:
        """A buffer, a record or the player may want another size than the page's game."""
        if size is None or size == played.board_shape[0]:
            return played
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
        order = request.args.get("order", "priority")
        page, distinct = _number("page", "0"), bool(_number("distinct", "0"))
        return gallery_page(run, _number("iteration"), order, page, distinct)

    @app.get("/api/spots")
    def get_spots() -> Json:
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
            return boards.analyse(*asked)

    @app.post("/api/sgf")
    def post_sgf() -> Json:
        return {"sgf": boards.describe_as_record(records()[-1], _body().get("players"))}

    @app.post("/api/review")
    def post_review() -> Json:
        name = request.args.get("name", "the file")[:100]
        data, number = request.get_data(), _number("game", "1")
        size = stated_size(data, name, number)
        fits = run.config.network.any_size and size in parse_game(game_name).sizes
        with one_long_job:
            sgf = parse_record(data, name, board_of(size if fits else None), number)
            return boards.review(snapshot(), sgf, _number("simulations", "0"))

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


def overview(run: Run, game_name: str | None = None, positions: Path | None = None) -> Json:
    game_name = game_name or run.config.game_name
    config, rows, game = run.config, run.metrics, make_game(game_name)
    iteration = rows[-1]["iteration"] if rows else 0
    states = {True: "training", False: "stopped", None: None}
    finished = iteration >= config.iterations
    return {
        "id": digest(f"{run.path.absolute()} {game_name} {config.seed}".encode(errors="replace")),
        "name": _name(run),
        "game": plugins.short_name(config.game if game_name == config.game_name else game_name),
        "trained_on": plugins.short_name(Snapshot(run, iteration).game),
        "method": plugins.short_name(config.method),
        "seed": config.seed,
        "iteration": iteration,
        "iterations": config.iterations,
        "state": "finished" if finished else states[is_locked(run.path)],
        "shipped": run.path.parent == SHIPPED,
        "snapshots": run.snapshots,
        "has_buffer": has_prb(config),
        "buffers": iterations_with_buffer(run),
        "positions": positions and positions.name,
        "starts": config.starts,
        "states_per_iteration": config.states_per_iteration,
        "cured": bool(config.starts and config.init_from),
        "board": describe_board(game),
        "sizes": parse_game(game_name).sizes if config.network.any_size else [],
        "strengths": STRENGTHS,
        "max_megabytes": MAX_MEGABYTES,
    } | _curves(run, rows)


def _curves(run: Run, rows: list[Json]) -> Json:
    step = math.ceil(len(rows) / _MOST_POINTS) or 1
    # What is measured only at snapshots must outlast the thinning.
    measured = {i for i, x in enumerate(rows) if "progress" in x or "strength" in x}
    thinned = [x for i, x in enumerate(rows) if (len(rows) - 1 - i) % step == 0 or i in measured]
    learning = {title: x for title, x in panels_of(run).items() if title != PROGRESS}
    learning |= curves.RESULT_PANELS
    sections = {"Learning": learning, "The buffer's health": curves.BUFFER_PANELS}
    drawn = {title: curves_of(thinned, panels, gaps=True) for title, panels in sections.items()}
    captions = {STRENGTH: f"Its score {describe_sparring(run.config)}, with a 95% interval."}
    for x in progress_steps(rows):
        gain = f"{x['gain']:+z.0f} ± {x['margin']:.0f} Elo"
        captions[PROGRESS] = f"Since iteration {x['since']} it has gained {gain}."
    if {x.get("cut_short") for x in rows} - {None} == {1}:
        captions[RETURN] = "Every episode was cut short by a time limit, which caps this return."
    bounded = (x for x in rows if "strength_low" in x)
    band = [(x["states"], x["strength_low"], x["strength_high"]) for x in bounded]
    return {
        "curves": {title: panels for title, panels in drawn.items() if panels},
        "captions": captions,
        "bands": {STRENGTH: band},
        "progress": progress_band(rows),
        "growth": [
            (old["states"], new["board_size"])
            for old, new in itertools.pairwise(rows)
            if old.get("board_size") != new.get("board_size")
        ],
    }


def _name(run: Run) -> str:
    """A run of a sweep is told from the others by the directory above it."""
    if run.path.parent == SHIPPED:
        return REFERENCE
    path = run.path if is_remote(run.path) else run.path.resolve()
    return f"{path.parent.name}/{path.name}" if re.fullmatch(r"seed\d+", path.name) else path.name
