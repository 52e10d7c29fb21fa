"""Games that are not of stones: in the page, in `analyse`, and as states from Python."""

import runpy

import jax
import numpy as np
import pytest
from playwright.sync_api import expect

import rgsc_jax
from rgsc_jax.base.pytrees import take
from rgsc_jax.cli import main
from rgsc_jax.store.buffers import read_buffer
from tests.helpers import ROOT, tiny_config
from tests.tools.web.browsing import await_turn, moves_on, serving, upload, visit
from tests.tools.web.runs import untrained_run

pytestmark = pytest.mark.slow

PUZZLE = ROOT / "examples/sliding_puzzle.py"


@pytest.fixture(scope="module")
def puzzle_run(tmp_path_factory):
    config = tiny_config(game=f"{PUZZLE}:SlidingPuzzle", iterations=2)
    return rgsc_jax.train(config, tmp_path_factory.mktemp("puzzle") / "run")


def click(page, *squares):
    for name in squares:
        page.click(
            f'#play-board [data-cell="{8 * (8 - int(name[1])) + ord(name[0]) - 97}"] >> nth=-1'
        )


def test_a_person_plays_chess_by_clicking_on_squares(browser, chess_run):
    with serving(chess_run) as address, visit(browser, address) as page:
        expect(page.locator(".card .piece").first).to_be_visible()
        page.click("text=Play")
        page.select_option("#play-strength", "0")
        await_turn(page, 0)
        click(page, "e2", "e5", "g1", "f3")  # the pawn cannot go there, and is put down
        await_turn(page, 2)
        assert moves_on(page)[0] == "g1f3"
        page.click("text=Review")
        upload(page, '[FEN "6k1/8/8/8/8/8/p7/6K1 w - - 0 1"]\n\n1. Kh2 *')
        expect(page.locator("#review-status")).to_contain_text("Move 0 of 1")
        page.click("#review-forward")
        expect(page.locator("#review-status")).to_contain_text("(g1h2). Black to move")
        page.click("#review-play")
        expect(page.locator("#play-facts")).to_contain_text("You are Black")
        await_turn(page, 1)
        click(page, "a2", "a1")
        page.get_by_label("rook").click()
        await_turn(page, 3)
        with page.expect_download() as download:
            page.click("text=Save PGN >> nth=0")
        assert "1. Kh2 a1=R 2. K" in download.value.path().read_text()


def test_a_puzzle_is_shown_by_its_own_describe_and_played_from_a_list(browser, puzzle_run):
    hard, agent = puzzle_run.buffer(), rgsc_jax.load_agent(puzzle_run)
    with serving(puzzle_run) as address, visit(browser, address) as page:
        expect(page.locator(".card pre").first).to_have_text(agent.describe(take(hard.states, 0)))
        page.click("text=Play")
        await_turn(page, 0)
        before = page.locator("#play-board pre").inner_text()
        page.locator("#play-board button").first.click()
        await_turn(page, 1)
        after = page.locator("#play-board pre").inner_text()
        assert (sorted(after), after == before) == (sorted(before), False)
        expect(page.locator("#play-facts")).to_contain_text("Your return is -1.")
        page.reload()
        expect(page.locator("#play-board pre")).to_have_text(after)


def test_pgxs_own_picture_is_shown(browser, tmp_path):
    with (
        serving(untrained_run(tmp_path, "pgx:2048")) as address,
        visit(browser, f"{address}#play") as page,
    ):
        await_turn(page, 0)
        assert page.locator("#play-board img").evaluate(
            "x => x.decode().then(() => x.naturalWidth)"
        )


def test_a_puzzles_hard_positions_are_states_that_can_be_searched_and_played(
    puzzle_run, capsys, monkeypatch
):
    hard, agent = puzzle_run.buffer(), rgsc_jax.load_agent(puzzle_run)
    assert (np.diff(hard.priorities) <= 0).all()
    assert (hard.plies > 0).all()
    found, key = agent.search(hard.states, simulations=8), jax.random.key(0)
    assert hard.states.legal_action_mask[np.arange(len(found.move)), found.action].all()
    games, states, step = (
        agent.play(key, hard.states),
        hard.states,
        jax.jit(jax.vmap(agent.env.step)),
    )
    np.testing.assert_array_equal(games.returns, -games.lengths)  # each move costs 1
    for actions in games.actions.T:
        assert ((actions < 0) == states.terminated).all()
        states = step(states, actions.astype("int32"))
    assert ((games.lengths == puzzle_run.config.selfplay.time_limit) | states.terminated).all()

    assert main(["analyse", str(puzzle_run.path), "--seed", "3", "--simulations", "8"]) == 0
    assert sorted(capsys.readouterr().out.split()[:9]) == [*".12345678"]
    monkeypatch.syspath_prepend(PUZZLE.parent)
    solve = runpy.run_path(str(PUZZLE.with_name("solve_puzzle.py")))["solve"]
    solve(puzzle_run, "1 0 2, 3 4 5, 6 7 8")
    assert capsys.readouterr().out == "The gap moves left\n. 1 2\n3 4 5\n6 7 8\nSolved.\n"
    with pytest.raises(SystemExit, match="No moves"):
        solve(puzzle_run, "0 2 1 3 4 5 6 7 8")


def test_a_boards_states_and_lists_of_moves_get_the_same_answers(tiny_run):
    hard, agent = tiny_run.buffer(), rgsc_jax.load_agent(tiny_run)
    stored = max(read_buffer(tiny_run.path / "buffers", 3), key=lambda x: x.priority)
    by_names = agent.search([[agent.action_names[x] for x in stored.moves]], simulations=8)
    by_state = agent.search(hard.states, simulations=8)
    assert (hard.priorities[0], hard.plies[0]) == (stored.priority, len(stored.moves))
    np.testing.assert_array_equal(by_state.visits[:1], by_names.visits)
    games = agent.play(jax.random.key(0), hard.states)
    np.testing.assert_array_equal(games.returns, 2 * (games.lengths % 2) - 1)  # the last mover wins
