import csv
import os
import re
import subprocess
import time

import pytest

from tests.service.helpers import PATIENCE, READ, WRITE, bearer, events, tool

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=document.title='run'>"
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=QUIET)


@pytest.fixture
def expect():
    from playwright.sync_api import expect

    expect.set_options(timeout=500 * PATIENCE)
    return expect


@pytest.fixture
def page(browser):
    """A page that must raise no error, and ask nothing of any server but its own."""
    page, errors, hosts = browser.new_page(), [], set()
    page.set_default_timeout(500 * PATIENCE)
    page.on("pageerror", lambda error: errors.append(error.message))
    # Some tests mean requests to fail, and the browser logs those too.
    page.on("console", lambda m: "Failed to load" in m.text or errors.append(m.text))
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    yield page
    page.close()
    assert errors == []
    assert len(hosts) == 1


def keys(page):
    return page.locator("#forest tbody th")


def run_shown_command(page, **env):
    command = page.locator("#command").inner_text()
    subprocess.run(["sh", "-ec", command], check=True, env={"PATH": os.environ["PATH"], **env})


def test_the_empty_states_commands_work(spawn, page, expect):
    server = spawn()
    page.goto(server.url)
    expect(page.get_by_text("No metrics yet")).to_be_visible()
    run_shown_command(page)
    page.get_by_role("link", name="ratings").click()
    expect(keys(page)).to_have_text(["pro", "free"])

    server.declare(key=["it's $HOME"], time="at", window="1h", unit="id", aggregate="max")
    page.get_by_label("Metric", exact=True).select_option("m")
    expect(page.get_by_text("No events to show")).to_be_visible()
    run_shown_command(page)
    expect(keys(page)).to_have_text(["example"])


def test_the_plot_is_live_and_follows_the_controls(spawn, page, expect):
    server = spawn()
    server.declare(size="exact")
    server.add(events(90, "high") + events(80, "low", "free") + events(1, "few"))
    page.goto(f"{server.url}#metric=m")
    expect(page.locator("#promise")).to_contain_text("does not survive constant watching")
    page.get_by_text("method and confidence").click()
    page.get_by_label("Method").select_option("anytime")
    page.get_by_label("Confidence").select_option("0.01")
    expect(page.locator("#promise")).to_contain_text(re.compile("99% .* survives constant"))

    rows = server.rows(method="anytime", delta=0.01, sort="-seen")
    for text, row in zip(page.locator("td.interval").all_inner_texts(), rows, strict=True):
        low, high = map(float, text.split(" to "))
        assert 0 <= row["low"] - low < 0.1
        assert 0 <= high - row["high"] < 0.1

    page.get_by_label("Threshold").fill("10")
    expect(page.locator("td.verdict")).to_have_text(["▲ above", "▼ below", "○ undecided"])
    line = page.locator("#forest .threshold").first.bounding_box()["x"]
    high, low, few = (span.bounding_box() for span in page.locator("#forest .span").all())
    assert low["x"] + low["width"] < line < high["x"]
    assert few["x"] < line < few["x"] + few["width"]

    page.get_by_role("button", name="above").click()
    expect(keys(page)).to_have_text(["high"])
    server.add(events(200, "few"))
    expect(keys(page)).to_have_text(["few", "high"])
    page.reload()
    expect(keys(page)).to_have_text(["few", "high"])


def test_search_sort_and_paging_among_100_000_keys(spawn, page, expect):
    server = spawn("--limit", f"query_seconds={PATIENCE}")
    server.declare()
    server.add("channel,tier\n" + "".join(f"{i},free\n" for i in range(100_000)) + "77777,pro\n")
    page.goto(f"{server.url}#metric=m")
    expect(page.locator("#range")).to_have_text("1 to 20 of 100,000")
    page.get_by_label("Sort by").select_option("key")
    expect(keys(page).first).to_have_text("0")
    page.get_by_role("button", name="Next").click()
    expect(keys(page)).to_have_text([str(number) for number in range(20, 40)])
    page.get_by_role("button", name="Previous").click()
    expect(keys(page).first).to_have_text("0")
    page.get_by_label("Sort by").select_option("-mean")
    expect(keys(page).first).to_have_text("77777")
    page.get_by_label("Search").fill("54321")
    expect(keys(page)).to_have_text(["54321"])
    page.get_by_label("Search").fill("none such")
    expect(page.get_by_text("No key matches")).to_be_visible()


def test_by_keyboard_on_a_phone_with_markup_for_keys(spawn, page, expect):
    server = spawn()
    server.declare(values={MARKUP: 0, "pro": 1}, time="at", window="1d")
    days = [events(9, MARKUP, MARKUP, at=f"2024-03-0{day}") for day in (1, 2, 4)]
    newest = events(20, "w" * 900, at="2024-03-04") + events(1, None, at="2024-03-04")
    server.add([event for batch in [*days, newest] for event in batch])
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{server.url}#metric=m")
    expect(keys(page)).to_have_text(["w" * 900, MARKUP, "(blank)"])
    page.get_by_label("Search").focus()
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#detail-title")).to_have_text(MARKUP)
    expect(page.locator("#band .step")).to_have_count(3)
    expect(page.locator("#counts tr").first).to_have_text(f"{MARKUP} = 09100.0%")
    expect(page.locator("#detail")).to_be_in_viewport()
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    # The focus stays on its key while the rows change places.
    server.add(events(50, MARKUP, at="2024-03-04"))
    expect(keys(page).first).to_have_text(MARKUP)
    expect(keys(page).first.get_by_role("button")).to_be_focused()
    page.keyboard.press("Escape")
    expect(keys(page).first.get_by_role("button")).to_have_attribute("aria-pressed", "true")
    keys(page).last.click()
    expect(page.locator("#detail-title")).to_have_text("(blank)")


def test_a_lost_connection_shows_and_heals(spawn, page, expect):
    server = spawn()
    server.declare()
    server.add(events(1))
    page.goto(f"{server.url}#metric=m")
    expect(keys(page)).to_have_text(["search"])
    server.kill()
    expect(page.get_by_role("status")).to_have_text("Connection lost")
    expect(page.locator("#problem")).to_contain_text("The figures shown are from")
    server.start()
    expect(page.get_by_role("status")).to_have_text("Live")
    expect(page.locator("#problem")).to_be_hidden()


def test_it_asks_for_a_token_and_shows_none(spawn, page, expect):
    server = spawn(env={"STREAMBOUND_READ_TOKEN": READ, "STREAMBOUND_WRITE_TOKEN": WRITE})
    page.goto(server.url)
    for token, shown in (("a-wrong-one", "not accepted"), (READ, "No metrics")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_text(shown)).to_be_visible()
    assert READ not in page.content() + page.url
    run_shown_command(page, STREAMBOUND_WRITE_TOKEN=WRITE)
    page.get_by_role("link", name="ratings").click()
    expect(keys(page)).to_have_text(["pro", "free"])

    server.http.headers.update(bearer(WRITE))
    server.declare(window="5200w", epsilon=1.0)
    server.add(events(50))
    page.get_by_label("Metric", exact=True).select_option("m")
    expect(page.get_by_text("Nothing released yet")).to_be_visible()


def test_the_cost_of_sampling_and_the_events_left_out_are_shown(spawn, page, expect):
    server = spawn()
    server.declare(on_invalid="skip")
    server.add(events(5) + events(2, tier="gold"))
    page.goto(f"{server.url}#metric=m")
    expect(page.locator("#guarantee")).to_contain_text("2 of 7 events were left out")
    expect(page.locator("#notes")).to_be_hidden()
    server.add(events(20_000) + events(20_000, tier="free"))
    expect(page.locator("#notes")).to_contain_text(re.compile("times as wide.*--size exact"))


def test_it_shows_an_amended_window_and_a_limit_that_is_near(spawn, page, expect):
    server = spawn()
    server.declare(time="at", window="1h", max_keys=5)
    server.add(events(9, at=time.time()))
    server.add(events(2, at=time.time() - 7200))
    page.goto(f"{server.url}#metric=m")
    page.locator("select[name=window]").select_option("closed")
    expect(page.locator("#subtitle")).to_contain_text("closed, amended (revision 1)")
    expect(page.locator("#warnings")).to_be_hidden()
    server.add([{"channel": name, "tier": "pro", "at": time.time()} for name in "abc"])
    expect(page.locator("#warnings")).to_contain_text("80% of the 5 keys")


def test_it_shows_subtotals_and_a_chosen_statistic(spawn, page, expect):
    server = spawn()
    server.declare(key=["channel", "tier"], rollup=True, stat=["median", "at_least:basic"])
    server.add(events(60) + events(20, tier="free"))
    page.goto(f"{server.url}#metric=m")
    expect(keys(page)).to_have_text(["all", "search · (all)", "search · pro", "search · free"])
    page.get_by_label("Statistic").select_option("at_least:basic")
    expect(page.locator("td.mean").first).to_contain_text("75.0%")
    page.get_by_role("button", name="all", exact=True).click()
    expect(page.locator("#detail-level")).to_contain_text("80 events")


def test_the_overview_puts_alerts_first_and_speaks_in_each_metrics_unit(spawn, page, expect):
    server = spawn()
    churn = {"value": "left", "values": "0,1", "key": "plan", "size": "exact", "count": "n"}
    churn |= {"time": "at", "window": "1h", "title": MARKUP, "display": "percent"}
    server.declare(churn, name="churn", better="lower")
    hours = [(3, 0, 117_000), (3, 1, 1000), (2, 0, 116_000), (2, 1, 2106), (0, 0, 9)]
    rows = [
        {"at": time.time() - 3600 * ago, "left": v, "n": n, "plan": "pro"} for ago, v, n in hours
    ]
    server.add(rows[:2] + [row | {"at": row["at"] - 3600} for row in rows[:2]], name="churn")
    server.add(rows[2:] + rows[4:] * 9, name="churn")
    server.declare(name="revenue", display="USD", window="1s", alerts=["below=10", "silent=1h"])
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(server.url)
    tile = page.locator(".tile", has_text=MARKUP)
    expect(tile.locator(".figure")).to_have_text("1.78% 1.70% to 1.87%")
    expect(tile.locator(".change")).to_contain_text("higher than the window before, by 0.8")
    expect(tile.locator(".pill.bad")).to_have_text("▲ 0.94 points")
    assert tile.locator("strong").bounding_box()["y"] < 200
    tile.locator("summary").click()
    expect(tile.get_by_text("With at least 95% confidence")).to_be_visible()

    server.add(events(300, "ads", "free") + events(300), name="revenue")
    expect(page.locator("#firing li")).to_contain_text("revenue · ads: below 10")
    expect(page.locator(".tile h2 a")).to_have_text(["revenue", MARKUP])
    expect(page.locator(".tile.alarmed .change")).to_contain_text("has been below $10 since")
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#firing a").click()
    expect(page.locator("#change")).to_contain_text("has been below $10 since")
    expect(page.locator("#promises .progress")).to_contain_text("events not weighed: 0")
    expect(page.locator("#value")).to_contain_text("$0.00")
    expect(page.locator("#band .fired")).to_have_count(1)
    expect(page.locator("#band .threshold")).to_have_count(1)
    expect(page.locator("#promises")).to_contain_text("within a year is at most 5%")
    page.get_by_label("Compare with").select_option(label="search")
    expect(page.locator("td.against.bad")).to_contain_text("lower by 24.")

    page.set_viewport_size({"width": 760, "height": 640})
    page.get_by_label("Metric", exact=True).select_option("churn")
    page.get_by_label("Threshold").fill("1")
    expect(page.locator("#forest tr.bad td.verdict")).to_have_text("▲ above")
    expect(size := page.locator("td.size")).to_have_text("118,106")
    lines = (
        "cell => "
        "{ const r = new Range(); r.selectNodeContents(cell); return r.getClientRects().length }"
    )
    assert size.evaluate(lines) == 1
    page.go_back()
    expect(page.locator("#title")).to_have_text("revenue")


def test_a_placeholder_stands_until_the_figures_come(spawn, page, expect):
    server = spawn()
    server.declare(unit="customer_id", aggregate="max")
    server.add(events(1, customer_id="c1"))
    held = []
    page.route("**/status?*", lambda route: held.append(route), times=1)
    with page.expect_request("**/status?*"):
        page.goto(f"{server.url}#metric=m")
    expect(page.get_by_text("Loading the figures")).to_be_visible()
    held[0].continue_()
    expect(page.locator("#legend")).to_contain_text("each customer's highest")
    expect(page.locator("#loading")).to_be_hidden()

    page.route("**/v1/metrics?*", lambda route: None)
    page.get_by_label("Metric", exact=True).select_option("")
    expect(page.locator("#board")).to_be_hidden()


def test_the_download_has_every_matching_row_and_no_formula(spawn, page, expect):
    server = spawn()
    server.declare()
    odd = ["=k()", '@k,"x"', "k;=1\n+2", "kü"]
    names = [*odd, *(f"k{number}" for number in range(1200)), "-1", "control"]
    server.add([{"channel": name, "tier": "pro"} for name in names])
    page.goto(f"{server.url}#metric=m&search=k")

    def downloaded():
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        with download.value.path().open(encoding="utf-8-sig", newline="") as file:
            return {row["channel"]: row for row in csv.DictReader(file)}

    rows = downloaded()
    expect(page.locator("#downloaded")).to_contain_text("every matching row: 1,204")
    assert rows.keys() == {"'=k()", '\'@k,"x"', *names[2:-2]}
    assert float(rows["k999"]["low"]) == server.rows(key="k999")[0]["low"]
    page.goto(f"{server.url}#metric=m&search=-&baseline==control")
    expect(page.locator("td.against")).to_contain_text(["unclear"])
    expect(keys(page)).to_have_text(["-1"])
    (row,) = downloaded().values()
    assert (row["channel"], row["baseline"], row["difference"]) == ("-1", "control", "0")

    page.route("**/bounds?*sort=key*", lambda route: route.abort())
    page.get_by_role("button", name="Download CSV").click()
    expect(page.locator("#downloaded")).to_contain_text("Nothing was downloaded")
