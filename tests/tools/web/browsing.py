"""A server for the browser to visit, and what a visitor does there."""

import contextlib
import re
import socket
import threading

from playwright.sync_api import expect

from rgsc_jax.tools.web.server import make_server

expect.set_options(timeout=120_000)  # a first answer waits for the compiler
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}


@contextlib.contextmanager
def visit(browser, address, refusals=0, viewport=DESKTOP):
    """The page. Chromium logs each refused request, and there must be no other error."""
    page, errors = browser.new_page(viewport=viewport), []
    page.set_default_timeout(120_000)
    page.add_init_script("Math.random = () => 0.5")  # which deals a game with chance
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    with contextlib.closing(page):
        page.goto(address)
        yield page
    assert ["status of 400" in error for error in errors] == [True] * refusals, errors


@contextlib.contextmanager
def serving(run, positions=None):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server, address = make_server(run, listener, positions=positions)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield address
        finally:
            server.shutdown()


def await_turn(page, plies):
    """The status, once the game has at least that many moves and the network is not thinking."""
    expect(page.locator("#play-moves")).to_have_text(re.compile(rf"^(\S+( |$)){{{plies}}}"))
    expect(page.locator("#play-status")).to_have_text(re.compile("Your move|You must|wins|draw"))
    return page.locator("#play-status").inner_text()


def moves_on(page):
    return page.locator("#play-moves").inner_text().split()


def upload(page, text):
    file = {"name": "a.sgf", "mimeType": "text/plain", "buffer": text.encode()}
    page.set_input_files("#review-file", file)
