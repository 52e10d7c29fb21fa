"""The page in headless Chromium."""

import contextlib
import re
import shutil
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request

import pytest
from playwright.sync_api import expect

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.games.records.reader import read_record
from rgsc_jax.store.buffers import read_buffer
from tests.helpers import states_after, tiny_config
from tests.tools.web.browsing import await_turn, moves_on, serving, upload, visit
from tests.tools.web.runs import untrained_run

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


def play_to_the_end(page):
    status = await_turn(page, 0)
    while "You" in status:
        plies = len(moves_on(page))
        page.locator("#play-extra" if "must" in status else ".cell[role=button]").first.click()
        status = await_turn(page, plies + 1)
    return status


def test_the_command_serves_a_buffer_and_a_whole_game(browser, tiny_run, tmp_path):
    run = shutil.copytree(tiny_run.path, tmp_path / MARKUP)
    before = {path: path.stat().st_mtime_ns for path in run.rglob("*")}
    command = [sys.executable, "-m", "rgsc_jax", "serve", run, "--port", "0"]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        address = re.search(r"http://127\.0\.0\.1:\d+/\S+/", process.stdout.readline())[0]
        with visit(browser, address) as page:
            expect(page.locator("h1")).to_have_text(MARKUP)
            page.locator(".card").first.click()
            expect(page.locator(".verdict", has_text="predicted regret")).to_have_count(2)
            expect(page.locator("#opening select").first).to_have_value("1")
            expect(page.locator("#opening select").last).to_have_value("3")
            with page.expect_download() as download:
                page.click("#opening-save")
            game = make_game("hex3-noswap")
            line = read_record(download.value.path(), game).records[-1].line

            page.click("#opening-play")
            await_turn(page, len(line))
            assert moves_on(page) == [game.action_names[action] for action in line]
            page.select_option("#play-colour", "White")
            await_turn(page, len(line))
            page.click("#play-new")
            expect(page.locator("#play-board .stone")).to_have_count(1)
            expect(page.locator("#play-board .note").first).to_be_visible()
            result = play_to_the_end(page)
            assert result == ("Black wins" if len(moves_on(page)) % 2 else "White wins")
            with page.expect_download() as download:
                page.click("#play-save")
            saved = read_record(download.value.path(), game)
            assert (saved.result[0], saved.players) == (
                result[0],
                (f"{MARKUP}, iteration 3", "You"),
            )
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    assert {path: path.stat().st_mtime_ns for path in run.rglob("*")} == before


def test_mistakes_get_a_message_and_comments_stay_text(browser, tiny_run):
    with serving(tiny_run) as address, visit(browser, f"{address}#play", refusals=2) as page:
        page.click("[data-cell='4']")
        await_turn(page, 2)
        page.click("[data-cell='4']")
        expect(page.locator("#message")).to_have_text("b2 cannot be played: the point is taken.")
        page.locator(".cell[role=button]").first.click()
        await_turn(page, 4)
        page.click("#play-undo")
        expect(page.locator("#play-board .stone")).to_have_count(2)

        page.click("text=Review")
        upload(page, f"(;GM[11]SZ[3]PB[{MARKUP}];B[b2]C[{MARKUP}];W[a1])")
        page.click("#review-forward")
        expect(page.locator("#review-comment")).to_have_text(MARKUP)
        expect(page.locator("#review-facts")).to_contain_text(f"Black: {MARKUP}")
        expect(page.locator("#review-charts")).to_contain_text("Predicted regret")
        upload(page, "(;GM[1]SZ[19])")
        expect(page.locator("#message")).to_contain_text("a.sgf: it records game type GM[1]")
        page.click("#review-forward")
        expect(page.locator("#review-board .stone")).to_have_count(2)
        assert page.locator("img").count() == 0


def test_the_page_follows_a_run_that_goes_on(browser, tiny_run, tmp_path):
    run = rgsc_jax.load_run(shutil.copytree(tiny_run.path, tmp_path / "run"))
    with serving(run) as address, visit(browser, address) as page:
        expect(page.locator("#buffer-iteration")).to_have_text("3")
        rgsc_jax.train(tiny_config(iterations=4), run.path)
        expect(page.locator("#buffer-iteration")).to_have_text("4")
        expect(page.locator("#facts")).to_contain_text("iteration 4 of 4 · finished")
        expect(page.locator("#play-snapshot")).to_have_value("4")
        page.locator("#buffer-slider").fill("0")
        openings = len({tuple(x.moves) for x in read_buffer(run.path / "buffers", 1)})
        expect(page.locator("#buffer-count")).to_have_text(f"{openings} openings.")
        page.click("text=Curves")
        policy = page.locator("figure", has_text="Policy loss")
        expect(policy.locator(".series circle")).to_have_count(4)


def test_a_dialog_keeps_its_snapshot_while_the_run_goes_on(browser, tiny_run, tmp_path):
    run = rgsc_jax.load_run(shutil.copytree(tiny_run.path, tmp_path / "run"))
    with serving(run) as address, visit(browser, address) as page:
        page.locator(".card").first.click()
        rgsc_jax.train(tiny_config(iterations=4), run.path)
        expect(page.locator("#play-snapshot")).to_have_value("4")
        expect(page.locator("#opening select").last).to_have_value("3")


@pytest.mark.parametrize("game", ["othello4", "connect4", "hex3"])
def test_other_games_are_played_without_a_buffer(browser, game, tmp_path):
    with serving(untrained_run(tmp_path, game)) as address, visit(browser, address) as page:
        page.click("nav >> text=Buffer")
        expect(page.locator("#unavailable")).to_contain_text("no prioritized regret buffer")
        page.click("nav >> text=Play")
        await_turn(page, 0)
        page.select_option("#play-strength", "0")
        if game == "hex3":
            page.select_option("#play-colour", "White")
            await_turn(page, 1)
            page.click("button >> text=Swap")
            await_turn(page, 3)
            assert moves_on(page)[1] == "swap"
        result = play_to_the_end(page)
        final = states_after(make_game(game), [" ".join(moves_on(page))])
        assert final.terminated.all()
        black_reward = final.rewards[0, make_game(game).init().current_player]
        assert black_reward == {"Black": 1, "Red": 1, "A": 0}.get(result.split()[0], -1)


def test_only_the_printed_address_is_served(tiny_run):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with serving(tiny_run) as address:
        with direct.open(f"{address}api/run") as answer:
            assert answer.status == 200
        for guess in ("/", "/api/run", "/guess/api/run"):
            with pytest.raises(urllib.error.HTTPError, match="403"):
                direct.open(urllib.parse.urljoin(address, guess))


def test_a_taken_port_is_refused(tiny_run, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["serve", str(tiny_run.path), "--port", str(taken.getsockname()[1])]) == 2
    assert "already in use. Give another --port" in capsys.readouterr().err
