"""The report in a real browser: Chromium or Chrome on the PATH, or the one in $OCLUST_BROWSER."""

import io
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import oclust_stats as ocs

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.OclustWarning")

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
IMAGE = '<img src="canary.png" class=run>'
SCRIPT = "<script>window.ran=1</script>"
COLUMNS = [IMAGE, "</pre></table>{{ 7*7 }} &amp; <i class=run>", "long_" * 20]
ROW = f"\"'><b class=run>{SCRIPT}"
TITLE = f"</title>{SCRIPT}"
SECTIONS = "verdict read chosen clusters outliers cells pictures checks methods repeat"


def absent(reason):
    (pytest.fail if os.environ.get("OCLUST_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    names = [os.environ["OCLUST_BROWSER"]] if "OCLUST_BROWSER" in os.environ else BROWSERS
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        absent("No Chromium or Chrome is on the PATH. Set OCLUST_BROWSER to one.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        absent("playwright is not installed.")
    with sync_playwright() as driver:
        # No name resolves, so the browser's own services stay at home too.
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-gpu", "--disable-quic"]
        browser = driver.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    X = ocs.simulate.gaussian_clusters([60, 50], 3, rng=0).data.round(2)
    X[7, 0], X[9, 1] = 1234.5, np.nan
    frame = pd.DataFrame(X, columns=COLUMNS)
    frame.insert(0, "who", [ROW if i == 7 else f"bird {i}" for i in range(len(X))])
    frame[SCRIPT] = "text"
    read = ocs.read_file(io.StringIO(frame.to_csv(index=False)), id="who", delimiter=",")
    result = ocs.oclust(read.measurements, [1, 2], missing="drop", max_outliers=5)
    folder = tmp_path_factory.mktemp("report")
    return result, ocs.report(result, folder / "page.html", source=read, title=TITLE)


def visit(browser, path, **options):
    """The loaded page, and every other address that the browser asked for or complained of."""
    page, log = browser.new_page(**options), []
    page.on("request", lambda request: log.append(request.url))
    page.on("console", lambda message: log.append(message.text))
    page.goto(path.as_uri())
    return page, [url for url in log if url != path.as_uri() and not url.startswith("data:")]


def test_the_page_shows_the_result(browser, written):
    result, path = written
    page, log = visit(browser, path)
    assert log == []
    assert (
        page.evaluate("[...document.querySelectorAll('section')].map(s => s.id)")
        == SECTIONS.split()
    )
    assert f"{result.n_outliers} of the 109 rows" in page.inner_text(".verdict")
    assert "bird 9" in page.inner_text("#read")
    assert page.locator(".outliers tbody th").all_inner_texts() == list(result.explain().index)
    assert page.locator(".checks tbody tr").count() >= 5
    widths = page.evaluate("[...document.images].map(image => image.alt && image.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 500
    for link in page.locator("a").all():
        assert page.locator(link.get_attribute("href")).count() == 1


def test_markup_stays_text_and_nothing_is_requested_even_without_the_policy(browser, written):
    page, log = visit(browser, written[1], bypass_csp=True)
    assert log == []
    assert page.evaluate("[window.ran, document.querySelector('script, .run')]") == [None, None]
    assert page.title() == page.inner_text("h1") == TITLE
    for section, texts in {
        "#read": [*COLUMNS, SCRIPT],
        "#clusters": COLUMNS,
        "#outliers": [ROW, f"{IMAGE} is 1,234.5, above the usual"],
    }.items():
        assert all(text in page.inner_text(section) for text in texts)


def test_markup_that_got_through_would_be_seen_and_the_policy_would_stop_it(browser, written):
    path = written[1].with_name("tampered.html")
    path.write_text(written[1].read_text("utf-8").replace("<h1>", f"{IMAGE}{SCRIPT}<h1>"), "utf-8")
    page, log = visit(browser, path, bypass_csp=True)
    assert path.with_name("canary.png").as_uri() in log
    assert page.evaluate("window.ran") == 1
    assert visit(browser, path)[0].evaluate("window.ran") is None


@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (1280, "screen"), (660, "print")])
def test_nothing_sticks_out_of_a_phone_a_desktop_or_a_sheet_of_paper(
    browser, written, width, media
):
    page = visit(browser, written[1], viewport={"width": width, "height": 800})[0]
    page.emulate_media(media=media)
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    if media == "print":
        assert 3 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf())) <= 8
