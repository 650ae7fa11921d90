import pytest

from streambound.reports import as_html
from tests.reports.documents import HOSTILE, document, everywhere, shapes
from tests.service.helpers import tool

pytestmark = pytest.mark.system

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]
A4_BETWEEN_MARGINS = 688
OVERLAPS = """() => [...document.querySelectorAll('.axis svg, .narrow, .wide')].flatMap(group => {
  const texts = [...group.querySelectorAll('text:not(.estimate)')];
  const boxes = texts.map(text => text.getBoundingClientRect());
  return texts.filter((_, at) => at && boxes[at].left < boxes[at - 1].right)
    .map(text => text.textContent);
})"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report, which must log nothing and ask for nothing but its own file."""
    page, messages, requests = browser.new_page(), [], set()
    page.on("console", lambda message: messages.append(message.text))
    page.on("request", lambda request: requests.add(request.url))
    file = tmp_path / "report.html"

    def show(report):
        file.write_text(as_html(report), encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield show
    page.close()
    assert messages == []
    assert requests == {file.as_uri()}


def test_hostile_text_stays_text(opened):
    text = " ".join(HOSTILE)
    report = everywhere(text)
    page = opened(document(report.sections[0]))
    assert page.title() == page.locator("h1").inner_text() == text
    page = opened(report)
    assert text in page.locator("td").all_inner_texts()
    assert page.locator("pre").first.inner_text() == text
    assert page.locator("script, img, [onmouseover]").count() == 0


def test_the_policy_would_stop_a_script_that_got_in(browser):
    page = browser.new_page()
    html = as_html(document(shapes()["one row"]))
    page.set_content(html.replace("<main>", "<main><script>document.title = 'run'</script>"))
    assert page.title() == "Mean stars"


@pytest.mark.parametrize(
    ("media", "width"), [("screen", 375), ("screen", 720), ("print", A4_BETWEEN_MARGINS)]
)
def test_every_shape_fits_the_width(opened, media, width):
    page = opened(document(*shapes().values()))
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate(OVERLAPS) == []
