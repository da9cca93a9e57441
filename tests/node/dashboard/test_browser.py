"""The page in Chromium. Screenshots are left in build/dashboard, to be looked at."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.node.dashboard.served import HOSTILE, HOSTILE_SHOWN, TOKEN, Dashboard
from tests.node.lab import ENDLESS_JOB, PATIENCE_S

pytestmark = pytest.mark.browser

SCREENSHOTS = Path(__file__).parents[3] / "build" / "dashboard"
SCREENS = {"desktop": (1280, "light"), "phone": (360, "dark")}
COLOURS_ON_THE_MAP = """canvas => new Set(new Uint32Array(
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or pytest.fail("`chromium` is not on the path")
    # The browser's own services are to look up no name.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    """The test fails if a script does, or if the page opens a dialog or asks another server."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    origins = set()
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield page
    page.close()
    assert (faults, len(origins)) == ([], 1)


def check_each_screen(page, name):
    for screen, (width, scheme) in SCREENS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        page.screenshot(path=SCREENSHOTS / f"{name}-{screen}.png", full_page=True)
        assert page.locator("html").evaluate("root => root.scrollWidth") <= width


def test_hostile_names_stay_text_and_the_page_follows_its_node(lab, page):
    node = lab.node("first", "--name", HOSTILE)
    paused = lab.node("second", "--name", "W" * 64, via=node)
    paused.command("node", "pause")
    job = node.submit(*ENDLESS_JOB)
    dashboard = Dashboard(lab, node.state, TOKEN)

    page.goto(dashboard.url)
    page.locator("#legend").get_by_text(HOSTILE_SHOWN, exact=True).wait_for()
    page.locator("#peers .state.paused").wait_for()
    assert page.locator("#peers bdi").first.inner_text() == HOSTILE_SHOWN
    assert page.locator("main img").count() == 0
    assert page.locator("#jobs .id").inner_text() == job[:8]
    assert TOKEN not in page.content()
    check_each_screen(page, "hostile")

    node.stop()
    page.get_by_text("no node is running").wait_for()
    check_each_screen(page, "away")
    lab.node("first", "--name", "back")
    page.get_by_text("seen from back").wait_for()
    page.locator("#away").wait_for(state="hidden")
    dashboard.process.kill()
    page.get_by_text("the dashboard does not answer").wait_for()


def test_a_large_swarm_makes_a_small_page_that_can_be_searched(lab, page):
    node = lab.node("alder", "--workers", 0, program=[sys.executable, "-m", "bench.crowded_node"])

    page.goto(Dashboard(lab, node.state).url)
    page.locator("#total-peers").get_by_text("501").wait_for()
    assert page.locator("#total-jobs").inner_text() == "1,000"
    assert page.locator("*").count() < 1_000
    assert page.locator("#map canvas").evaluate(COLOURS_ON_THE_MAP) > 20
    check_each_screen(page, "large")

    page.locator("#map select").select_option(index=10)  # Its submitter still holds it all.
    assert page.locator("#legend bdi").all_inner_texts() == ["done", "alder"]
    page.locator("#jobs .more").click()
    assert page.locator("#jobs tbody tr").count() == 110
    page.get_by_label("Filter the peers").fill("desk-499")
    assert page.locator("#peers bdi").all_inner_texts() == ["desk-499"]
