import json

import jax
import numpy as np
import pytest

from rgsc_jax import UsageError, load_run
from rgsc_jax.games import make_game
from rgsc_jax.store.ownership import locked
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.tools.web.app import make_app
from rgsc_jax.tools.web.boards import describe_position, replay
from rgsc_jax.training.build import make_network
from tests.helpers import SUPERKO, actions_of, states_after, stones_of, stored_run
from tests.run.checks import full_state
from tests.tools.web.runs import untrained_run

HEX = make_game("hex3-noswap")


@pytest.fixture
def client(tiny_run):
    return make_app(tiny_run).test_client()


def whole_buffer(client, iteration):
    pages = client.get(f"/api/buffer?iteration={iteration}").json["pages"]
    answers = (client.get(f"/api/buffer?iteration={iteration}&page={n}") for n in range(pages))
    return [entry for answer in answers for entry in answer.json["entries"]]


def assert_shows_the_checkpoint(client, run):
    shown = whole_buffer(client, run.snapshots[-1])
    buffer = jax.device_get(full_state(run).workers.control.buffer)
    assert len(shown) == buffer.filled.sum() > 0
    assert [x["priority"] for x in shown] == sorted((x["priority"] for x in shown), reverse=True)
    states = states_after(HEX, [entry["moves"] for entry in shown])
    for entry, planes in zip(shown, states.observation, strict=True):
        worker, ply = entry["worker"], len(entry["moves"])
        slot = buffer.serials[worker].tolist().index(entry["serial"])
        opening, powers = buffer.items.opening, buffer.priorities[worker] ** 10.0
        assert (
            entry["moves"] == opening.moves[worker, slot, : opening.length[worker, slot]].tolist()
        )
        assert entry["chance"] == pytest.approx(powers[slot] / powers.sum(), rel=1e-3, abs=1e-9)
        assert entry["played"] == buffer.items.played[worker, slot]
        assert entry["replays"] == len(entry["trail"]) == buffer.replays[worker, slot]
        board = stones_of(states.replace(observation=planes), ply)
        assert (entry["stones"], entry["to_move"]) == (board.ravel().tolist(), ply % 2)


def test_the_gallery_is_the_buffer_that_training_holds(client, tiny_run):
    assert client.get("/api/run").json["buffers"] == [1, 2, 3]
    assert_shows_the_checkpoint(client, tiny_run)
    # An entry's trail only ever grows, and goes on from the priority that it had.
    before = {(x["worker"], x["serial"]): x for x in whole_buffer(client, 2)}
    pairs = [(before.get((x["worker"], x["serial"])), x) for x in whole_buffer(client, 3)]
    grown = [(old, new) for old, new in pairs if old and new["replays"] > old["replays"]]
    assert grown
    for old, new in grown:
        assert new["trail"][: old["replays"] + 1] == [*old["trail"], old["priority"]]


def test_a_position_in_several_buffers_can_be_one_entry(client):
    whole, shown = whole_buffer(client, 3), client.get("/api/buffer?iteration=3&distinct=1").json
    assert shown["distinct"] == len({tuple(x["moves"]) for x in whole}) < shown["total"]
    for entry in shown["entries"]:
        chances = [x["chance"] for x in whole if x["moves"] == entry["moves"]]
        assert (entry["copies"], entry["share"]) == (len(chances), pytest.approx(sum(chances) / 4))


def test_a_run_is_known_to_be_training_or_stopped(tmp_path):
    client = make_app(untrained_run(tmp_path, "hex3-noswap")).test_client()
    with locked(tmp_path):
        assert client.get("/api/run").json["state"] == "training"
    assert client.get("/api/run").json["state"] == "stopped"


def test_an_older_run_shows_the_buffer_of_its_checkpoint(tmp_path):
    tmp_path, _ = stored_run("format1", tmp_path)
    client = make_app(load_run(tmp_path)).test_client()
    assert client.get("/api/run").json["buffers"] == [2]
    assert_shows_the_checkpoint(client, load_run(tmp_path))


def test_a_review_gives_the_networks_own_outputs_with_the_comments(client, tiny_run):
    text = "(;GM[11]SZ[3]PB[é\\]]C[root];B[b2]C[one];C[two];W[a1];B[b1];W[a2];B[b3])"
    game = client.post("/api/review?snapshot=1", data=text.encode("utf-16")).json
    steps, line = game["steps"], actions_of(HEX, "b2 a1 b1 a2 b3")
    assert game["players"] == ["é]", ""]
    assert [step["comment"] for step in steps] == ["root", "one\ntwo", "", "", "", ""]
    planes = states_after(HEX, [line[:ply] for ply in range(5)]).observation
    weights = load_weights(find_snapshot(tiny_run, 1))
    expected = jax.jit(make_network(tiny_run.config).predict)(weights, planes)
    np.testing.assert_allclose([x["regret"] for x in steps[:5]], expected.regret, atol=1e-5)
    values = [*(expected.value * np.array([1, -1, 1, -1, 1])), 1]
    np.testing.assert_allclose([x["black_value"] for x in steps], values, atol=1e-5)
    assert (steps[5]["result"], steps[5]["regret"]) == ("Black wins", None)

    saved = client.post("/api/sgf", json={"moves": line[:3]}).json["sgf"]
    assert client.post("/api/review?snapshot=1", data=saved).json["steps"][-1]["moves"] == line[:3]


def test_the_search_takes_a_win_and_reports_its_visits(client):
    moves = actions_of(HEX, "a1 a2 b1 b2 a3")  # White wins at c1 or c2
    found = client.post("/api/analysis?snapshot=3", json={"moves": moves, "simulations": 64}).json
    assert HEX.action_names[found["best"]] in ("c1", "c2")
    assert (found["value"], found["to_move"]) == (1, 1)
    assert [HEX.action_names[move["action"]] for move in found["moves"]] == ["c1", "c2", "b3", "c3"]
    assert sum(move["visits"] for move in found["moves"]) == 64
    assert sum(move["prior"] for move in found["moves"]) == pytest.approx(1)


def test_a_run_without_a_buffer_plays_and_keeps_to_superko(tmp_path):
    client = make_app(untrained_run(tmp_path, "go5")).test_client()
    overview = client.get("/api/run").json
    assert (overview["has_buffer"], overview["buffers"], overview["curves"]) == (False, [], {})
    *line, repeat = actions_of(make_game("go5"), SUPERKO)
    found = client.post("/api/analysis?snapshot=0", json={"moves": line, "simulations": 0}).json
    assert found["regret"] is None
    assert repeat not in [move["action"] for move in found["moves"]]
    refusal = client.post("/api/position", json={"moves": [*line, repeat]})
    assert "superko" in refusal.json["error"]
    notes = client.post("/api/review?snapshot=0", data="(;SZ[5]KM[6.5])").json["notes"]
    assert "komi is 6.5" in notes[0]


@pytest.mark.parametrize(
    ("name", "moves", "result", "last"),
    [
        ("go5", "c3 pass pass", "Black wins by 17.5", None),
        ("connect4", "1 2 1 2 1 2 3 2", "Yellow wins", 2 * 7 + 1),
        ("hex3", "b1 swap", None, None),
    ],
)
def test_results_and_last_moves(name, moves, result, last):
    game = make_game(name).without_move_limit()
    position = describe_position(replay(game, actions_of(game, moves))[-1])
    assert (position["result"], position["last"]) == (result, last)
    if result:
        with pytest.raises(UsageError, match="the game is over"):
            replay(game, [*position["moves"], 0])


@pytest.mark.parametrize(
    ("path", "body", "status", "message"),
    [
        ("position", {"moves": [4, 4]}, 400, "b2 cannot be played: the point is taken"),
        ("position", {"moves": [-1]}, 400, "from 0 to 8"),
        ("position", {"moves": [True]}, 400, "from 0 to 8"),
        ("position", {"moves": [0] * 99}, 400, "at most 9 actions"),
        ("position", [], 400, "a JSON object"),
        ("position", b"[" * 99_999, 400, "a JSON object"),
        ("analysis?snapshot=3", {"moves": [], "simulations": 10**6}, 400, "one of 0, 4,"),
        ("analysis?snapshot=3", {"moves": [0, 1, 3, 4, 6], "simulations": 0}, 400, "is over"),
        ("analysis?snapshot=7", {"moves": [], "simulations": 0}, 400, "It has 0, 1, 2, 3"),
        ("analysis?snapshot=../0", {"moves": [], "simulations": 0}, 400, "a whole number"),
        ("review?snapshot=3&name=a.sgf", b"hello", 400, "a.sgf is not SGF"),
        ("review?snapshot=3", b" " * (4 * 2**20 + 1), 413, "limit of 4 MB"),
        ("buffer?iteration=9", None, 400, "no regret buffer of iteration 9"),
        ("buffer?iteration=1&order=size", None, 400, "unknown order"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_gets_its_cause(client, path, body, status, message):
    data = body if isinstance(body, bytes) else json.dumps(body)
    method = "GET" if body is None else "POST"
    answer = client.open(f"/api/{path}", method=method, data=data, mimetype="application/json")
    assert answer.status_code == status
    assert message in answer.json["error"]


def test_only_our_own_host_and_files_are_served(client):
    for path in ("/", "/static/main.js", "/api/run"):
        for host, status in (("localhost:9", 200), ("127.0.0.1", 200), ("rebound.test", 400)):
            with client.get(path, headers={"Host": host}) as answer:
                assert answer.status_code == status
    elsewhere = {"Origin": "http://elsewhere.test"}
    assert client.post("/api/position", json={"moves": []}, headers=elsewhere).status_code == 403
    for path in ("/static/../app.py", "/static/%2e%2e/app.py", "/config.toml"):
        assert client.get(path).status_code == 404
