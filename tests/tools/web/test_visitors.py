"""What a player and a researcher meet on the page, at a desktop's and a phone's width."""

import json
import re

import pytest
from playwright.sync_api import expect

from rgsc_jax.cli import main
from rgsc_jax.store.position_set import Position, PositionSet, write_set
from tests.tools.web.browsing import DESKTOP, PHONE, await_turn, moves_on, serving, upload, visit
from tests.tools.web.runs import untrained_run

pytestmark = pytest.mark.slow

WIDTHS = pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@WIDTHS
def test_no_game_is_lost(browser, tiny_run, viewport):
    with serving(tiny_run) as address, visit(browser, f"{address}#play", 0, viewport) as page:
        page.locator("[data-cell='4']").focus()
        page.keyboard.press("Enter")
        await_turn(page, 2)
        expect(page.locator(".cell:focus")).to_have_count(1)
        expect(page.locator("#play-search h3")).to_contain_text("The network's search as White")
        played = moves_on(page)
        page.select_option("#play-colour", "White")
        expect(page.locator("#play-facts")).to_contain_text("for the next game")
        page.click("#play-new")
        expect(page.locator("#play-board .stone")).to_have_count(1)
        page.reload()
        expect(page.locator("#play-facts")).to_have_text(
            re.compile("^You are White. Join the left")
        )
        page.click("text=Undo new game")
        await_turn(page, 2)
        assert moves_on(page) == played
        page.click("#play-hint")
        expect(page.locator("#play-search h3")).to_have_text(re.compile(r"Hint: play [abc][123]"))
        assert_fits(page)


def test_a_search_says_that_it_is_awaited_and_one_that_fails_is_tried_again(browser, tiny_run):
    with serving(tiny_run) as address, visit(browser, f"{address}#play", refusals=1) as page:
        held = []
        page.route(
            "**/api/analysis*",
            lambda route: (
                held.append(route) if route.request.post_data_json["moves"] else route.continue_()
            ),
        )
        page.click("[data-cell='4']")
        expect(page.locator("#waiting")).to_contain_text("The network is searching")
        held[0].fulfill(status=400, json={"error": "no luck"})
        expect(page.locator("#message")).to_have_text("no luck")
        page.unroute("**/api/analysis*")
        page.click("text=Try again")
        await_turn(page, 2)


@WIDTHS
def test_a_review_marks_what_analyse_lists_and_survives_a_reload(
    browser, tiny_run, tmp_path, capsys, viewport
):
    text = "(;GM[11]SZ[3]RE[W+Resign];B[b2];W[a1];B[b1];W[a3];B[c1];W[b3];B[a2])"
    (tmp_path / "a.sgf").write_text(text)
    assert main(["analyse", str(tiny_run.path), "--sgf", str(tmp_path / "a.sgf"), "--json"]) == 0
    turns = json.loads(capsys.readouterr().out)["turning_points"]
    assert turns
    with serving(tiny_run) as address, visit(browser, f"{address}#review", 0, viewport) as page:
        expect(page.locator("#review-snapshot")).to_have_value("3")
        upload(page, text)
        expect(page.locator("#review-turns")).to_contain_text("at 64 simulations")
        expected = [f"{x['number']}. {x['colour']} {x['move']} · better {x['best']}" for x in turns]
        expect(page.locator(".turn")).to_contain_text(expected)
        expect(page.locator("#review-charts .mark")).to_have_count(len(turns))
        page.locator(".turn").first.click()
        expect(page.locator("#review-board .note.better")).to_have_count(1)
        page.locator("#review-slider").fill("7")
        page.reload()
        expect(page.locator("#review-status")).to_have_text(
            "Move 7 of 7 (a2). White wins by resignation"
        )
        assert_fits(page)


def test_a_go_record_keeps_its_own_result_on_its_own_size_of_board(browser, tmp_path):
    run = untrained_run(tmp_path, "go6", network={"any_size": True})
    with serving(run) as address, visit(browser, f"{address}#review") as page:
        expect(page.locator("#review-snapshot")).to_have_value("0")
        upload(page, "(;SZ[5]KM[0.5]RE[B+24.5];B[cc];W[aa];B[];W[])")
        expect(page.locator("#review-slider")).to_have_attribute("max", "4")
        page.locator("#review-slider").fill("4")
        expect(page.locator("#review-status")).to_contain_text("Black wins by 24.5")
        expect(page.locator("#review-facts")).to_contain_text(
            "Our count, with every stone alive: White wins by 0.5"
        )
        page.locator("#review-slider").fill("2")
        page.click("#review-play")
        expect(page.locator("#play-facts")).to_contain_text("Komi is 0.5")
        expect(page.locator("#play-board .cell")).to_have_count(25)


@WIDTHS
def test_blind_spots_are_shown_and_back_closes_the_dialog(browser, tiny_run, tmp_path, viewport):
    judged = {2: 1.0, 5: 1.0, 7: -1.0, 8: -1.0}  # White wins at c1 or c2
    position = Position((0, 3, 1, 4, 6), (0, 0), (), 0, "lost to a test", True, 7, 0.0, judged)
    write_set(tmp_path, PositionSet("hex3-noswap", {}, [position]))
    with serving(tiny_run, tmp_path) as address, visit(browser, address, 0, viewport) as page:
        page.select_option("#spots-before", "0")
        card = page.locator("#spots-gallery .card")
        expect(card).to_contain_text(
            re.compile(r"Best: c1.*Before: .*After: (c[12], costs 0|[bc]3, costs 2)")
        )
        assert_fits(page)
        card.click()
        expect(page.locator(".verdict", has_text="value")).to_have_count(2)
        page.go_back()
        expect(page.locator("#opening")).to_be_hidden()
        expect(card).to_be_visible()


def test_the_page_reloads_when_another_run_takes_its_port(browser, tiny_run):
    with serving(tiny_run) as address, visit(browser, f"{address}#curves") as page:
        expect(page.locator("h1")).to_have_text("run")
        other = page.request.get(f"{address}api/run").json() | {"id": "other", "name": "other"}
        with page.expect_event("load"):
            page.route("**/api/run*", lambda route: route.fulfill(json=other))
        expect(page.locator("h1")).to_have_text("other")


def test_a_game_comes_back_in_one_request_and_outlasts_a_failure(browser, tiny_run):
    with serving(tiny_run) as address, visit(browser, f"{address}#play", refusals=1) as page:
        page.click("[data-cell='4']")
        await_turn(page, 2)
        expect(page.locator("#play-facts")).to_contain_text("Join the top and bottom edges")
        played, held = moves_on(page), []
        page.route("**/api/game*", lambda route: held.append(route))
        page.reload()
        expect(page.locator("#play-status")).to_have_text("Setting up the board…")
        for button in ("#play-hint", "#play-undo"):
            expect(page.locator(button)).to_be_disabled()
        expect(page.locator("#waiting")).to_contain_text("Setting up the board")
        (request,) = held
        assert len(request.request.post_data_json["moves"]) == 2
        request.fulfill(status=400, json={"error": "no luck"})
        expect(page.locator("#play-status")).to_have_text("The board has not arrived")
        page.unroute("**/api/game*")
        page.click("text=Try again")
        await_turn(page, 2)
        assert moves_on(page) == played


def test_a_review_whose_search_fails_can_search_again(browser, tiny_run):
    with serving(tiny_run) as address, visit(browser, f"{address}#review", refusals=1) as page:
        expect(page.locator("#review-snapshot")).to_have_value("3")
        searching = re.compile("api/review.*simulations")
        page.route(searching, lambda route: route.fulfill(status=400, json={"error": "no luck"}))
        upload(page, "(;GM[11]SZ[3];B[b2];W[a1];B[b1])")
        expect(page.locator("#review-retry")).to_be_visible()
        page.unroute(searching)
        page.click("#review-retry")
        expect(page.locator("#review-turns")).to_contain_text("at 64 simulations")
        expect(page.locator("#review-retry")).to_be_hidden()


def test_curves_give_the_latest_gain_and_a_stopped_run_says_so(browser, tmp_path):
    run = untrained_run(tmp_path, "hex3-noswap")
    first = {"progress": 900, "progress_margin": 304, "regret": None}
    second = {"progress": 963, "progress_margin": (304**2 + 40**2) ** 0.5, "regret": 0.2}
    rows = [
        {"iteration": n, "states": 144 * n, "progress_anchor": 1, "cut_short": 1, "return": 5} | x
        for n, x in enumerate((first, second), 1)
    ]
    (tmp_path / "metrics.jsonl").write_text("".join(f"{json.dumps(x)}\n" for x in rows))
    with serving(run) as address, visit(browser, f"{address}#curves") as page:
        panels = page.locator("#curve-panels")
        expect(panels).to_contain_text("Since iteration 1 it has gained +63 ± 40 Elo")
        expect(panels).to_contain_text("Every episode was cut short")
        expect(page.locator("figure", has_text="Regret").locator(".series circle")).to_have_count(1)
        expect(page.locator("#stopped")).to_be_visible()
