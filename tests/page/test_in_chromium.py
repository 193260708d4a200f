"""The page as an operator meets it, against a real service and the simulated robot."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from pulsefeed.api.page import sign_in_link
from pulsefeed.experiment.alarms import ADVICE
from pulsefeed.runtime.local import running_service
from pulsefeed.simulator.labs import Fault
from tests.page.browser import DEADLINE_MS, LAPTOP, PHONE, chromium
from tests.page.plates import advance, create, fetch, path_of

MARKUP = """<img src=x onerror="document.title='x'"> & #?%41+"""


# Not for the session: Playwright keeps an event loop running, which async tests cannot share.
@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    """It fails its test on any error in the script, or anything that the policy had to block."""
    problems = []
    with browser.new_context(viewport=LAPTOP) as context:
        page = context.new_page()
        page.set_default_timeout(DEADLINE_MS)
        page.on("pageerror", problems.append)
        page.on("console", lambda said: "Security Policy" in said.text and problems.append(said))
        yield page
    assert problems == []


@pytest.fixture(scope="module")
def mid_run(service):
    """Being fed, with B2's probe silent. No test changes it."""
    create(service, "page-mid-run")
    advance(service, "page-mid-run", 78, faults=[Fault("dot_dropout", "B2", 62)])
    return "page-mid-run"


def sign_in(page, service, name, role="operator"):
    page.goto(sign_in_link(service.url, service.tokens[role], name))
    expect(page.locator("#main")).to_be_visible()


def well(page, reactor):
    return page.locator(".well").filter(has=page.get_by_text(reactor, exact=True))


def confirm(page, reason):
    page.get_by_label("Reason").fill(reason)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_a_link_signs_in_and_its_token_reaches_no_address(page, service, mid_run):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url.partition("#")[0]))
    sign_in(page, service, mid_run)
    page.reload()
    expect(page.locator(".well")).to_have_count(4)
    assert all(address.startswith(service.url) for address in addresses)
    seen = [*addresses, page.url, service.log_file.read_text()]
    assert not [text for text in seen if service.tokens["operator"] in text]


def test_a_wrong_token_is_refused_and_a_viewer_can_only_watch(page, service, mid_run):
    page.goto(f"{service.url}/#experiment={mid_run}")
    for wrong in ("wrong", "wröng ☃"):
        page.get_by_label("Token").fill(wrong)
        page.keyboard.press("Enter")
        expect(page.get_by_text("That token is not valid.")).to_be_visible()
    page.get_by_label("Token").fill(service.tokens["viewer"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Report")).to_be_visible()
    expect(page.get_by_role("button", name="Pause all")).to_be_hidden()
    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(page.get_by_label("Token")).to_be_visible()
    expect(page.locator(".well")).to_have_count(0)


def test_each_well_shows_what_the_api_says_in_its_place_on_the_bench(page, service, mid_run):
    sign_in(page, service, mid_run)
    pending = fetch(service, mid_run, "/pulses?state=pending")["pulses"]
    claimed = fetch(service, mid_run, "/pulses?state=claimed")["pulses"]
    next_ul = {pulse["reactor"]: pulse["volume_ul"] for pulse in pending + claimed}
    for reactor in fetch(service, mid_run)["reactors"]:
        shown = well(page, reactor["reactor"])
        expect(shown).to_contain_text("fed-batch")
        expect(shown).to_contain_text(f"{reactor['estimate']['biomass_g_per_l']['value']:.2f} g/L")
        expect(shown).to_contain_text(f"{next_ul[reactor['reactor']]:.1f} µL")
        assert shown.locator("path.true-dot").bounding_box()["width"] > 50
    a1, a2, b1 = (well(page, name).bounding_box() for name in ("A1", "A2", "B1"))
    assert a1["y"] == a2["y"] < b1["y"]
    assert a1["x"] == b1["x"] < a2["x"]


def test_an_alarm_shows_in_words_and_says_what_to_do(page, service, mid_run):
    sign_in(page, service, mid_run)
    expect(well(page, "B2")).to_contain_text("stale DOT")
    expect(well(page, "B1")).not_to_contain_text("stale")
    expect(page).to_have_title(re.compile("1 alarm"))
    page.get_by_role("link", name="Alarms").click()
    expect(page.get_by_text(ADVICE["stale_dot"])).to_be_visible()
    page.get_by_role("link", name="B2").click()
    expect(page.get_by_role("heading", name="B2")).to_be_visible()


def test_one_reactor_shows_its_past_its_plan_and_the_reason_for_its_pulse(page, service, mid_run):
    sign_in(page, service, mid_run)
    well(page, "A2").click()
    last = [p for p in fetch(service, mid_run, "/pulses")["pulses"] if p["reactor"] == "A2"][-1]
    expect(page.locator("#last-pulse")).to_contain_text(last["reason"])
    biomass = page.get_by_role("img", name="Biomass of A2")
    for mark in ("points.assay", "line.estimate", "band.estimate", "line.forecast"):
        expect(biomass.locator(f"path.{mark}")).to_have_count(1)
    expect(biomass.locator("text.note")).to_have_text(["batch end", "induction", "now"])
    pulses = page.get_by_role("img", name="Pulses of A2")
    given, now, planned = (
        pulses.locator(mark).evaluate("mark => mark.getBoundingClientRect().toJSON()")
        for mark in ("path.given", "line.now", "path.forecast")
    )
    assert given["right"] < now["x"] < planned["left"]
    identifiable = fetch(service, mid_run, "/reactors/A2")["identifiable"]
    marked = page.locator("#parameters tr", has_text=re.compile("[●○]")).locator("td:first-child")
    assert set(marked.all_inner_texts()) - {"kla", "kp", "probe_gain"} == set(identifiable) != set()


def test_the_page_follows_a_run_and_keeps_the_focus(page, service):
    create(service, "page-live")
    sign_in(page, service, "page-live")
    expect(well(page, "A1")).to_contain_text("no data yet")
    expect(page.get_by_role("timer")).to_have_text("Next cycle in 8:00")
    well(page, "B1").focus()
    advance(service, "page-live", 8)
    expect(well(page, "A1")).to_contain_text(re.compile(r"1\.\d\d g/L"))
    expect(well(page, "B1")).to_be_focused()


def test_the_countdown_runs_under_the_wall_clock(page, service):
    start = datetime.now(UTC) + timedelta(minutes=30)
    create(service, "page-wall", {"c": ["page-wall"]}, clock="wall", start=start.isoformat())
    sign_in(page, service, "page-wall")
    timer = page.get_by_role("timer")
    expect(timer).to_have_text(re.compile(r"Next cycle in 3[5-8]:\d\d"))
    expect(timer).not_to_have_text(timer.inner_text())


def test_an_operator_pauses_and_resumes_by_keyboard_alone(page, service):
    create(service, "page-pause")
    sign_in(page, service, "page-pause")

    def tab_to(control):
        for _ in range(20):
            if control.evaluate("control => control === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError(f"{control} cannot be reached")

    tab_to(well(page, "A1"))
    for key in ("ArrowDown", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    tab_to(page.get_by_role("button", name="Pause", exact=True))
    for key in ("Enter", "Enter", "Escape"):  # without a reason it cannot be confirmed
        page.keyboard.press(key)
    for verb, reason in (("Pause", "foam"), ("Resume", "antifoam added")):
        tab_to(page.get_by_role("button", name=verb, exact=True))
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog", name=f"{verb} B2?")).to_be_visible()
        page.keyboard.type(f"{reason}\n")
        expect(page.get_by_role("button", name=verb, exact=True)).to_have_count(0)
    log = fetch(service, "page-pause", "/log")["log"]
    assert [(entry["action"], entry["reactors"], entry["reason"]) for entry in log] == [
        ("create", [], ""),
        ("pause", ["B2"], "foam"),
        ("resume", ["B2"], "antifoam added"),
    ]


def test_an_override_becomes_the_pulse_and_a_refusal_is_shown(page, service):
    create(service, "page-override")
    sign_in(page, service, "page-override")
    well(page, "A1").click()
    page.get_by_role("button", name="Override next pulse").click()
    page.get_by_label("Volume, 3 to 40 µL").fill("12.5")
    confirm(page, "a test dose")
    expect(page.locator("#last-pulse")).to_contain_text("a test dose")
    advance(service, "page-override", 8)
    (pulse,) = fetch(service, "page-override", "/pulses")["pulses"]
    assert (pulse["reactor"], pulse["volume_ul"], pulse["source"]) == ("A1", 12.5, "operator")

    page.get_by_role("button", name="Override next pulse").click()
    with service.client() as client:
        client.post(f"{path_of('page-override')}/end", json={"reason": "done"}).raise_for_status()
    page.get_by_label("Volume, 3 to 40 µL").fill("5")
    page.get_by_label("Reason").fill("too late")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("the run has ended")


def test_names_and_reasons_stay_text(page, service):
    create(service, MARKUP, {MARKUP: [MARKUP]})
    sign_in(page, service, MARKUP)
    assert page.locator(".name").evaluate("name => name.scrollWidth <= name.clientWidth")  # uncut
    page.locator(".well").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    page.get_by_role("button", name="Pause").click()
    page.get_by_label("Your name").fill(MARKUP)
    confirm(page, MARKUP)
    expect(page.get_by_role("status")).to_have_text(f"Paused {MARKUP}.")
    page.get_by_role("link", name="Log").click()
    expect(page.get_by_role("cell", name=MARKUP)).to_have_count(3)
    expect(page.locator("img")).to_have_count(0)


def test_no_view_is_wider_than_a_phone(page, service, mid_run):
    page.set_viewport_size(PHONE)
    sign_in(page, service, mid_run)
    for link, heading in (("B2", "B2"), *((v, v) for v in ("Conditions", "Alarms", "Log"))):
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        page.get_by_role("link", name=link).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(heading)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_an_unknown_experiment_leads_to_the_list(page, service, mid_run):
    sign_in(page, service, "page-unknown")
    expect(page.get_by_role("status")).to_contain_text('no experiment named "page-unknown"')
    page.get_by_role("link", name=mid_run).click()
    expect(page.locator(".well")).to_have_count(4)


def test_the_saved_report_draws_with_no_network(page, service, mid_run, tmp_path):
    sign_in(page, service, mid_run, "viewer")
    with page.expect_download() as download:
        page.get_by_role("button", name="Report").click()
    download.value.save_as(tmp_path / "report.html")
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("cell", name="stale_dot")).to_be_visible()
    line = page.get_by_role("img", name="Biomass of B1").locator("path.line.estimate")
    expect(line).to_have_css("fill", "none")  # so its own policy lets its style apply


def test_the_page_says_loudly_when_it_has_lost_the_service(page, database_url, tmp_path):
    lost = page.get_by_role("alert").filter(has_text="No contact with the service")
    with running_service(tmp_path, database_url=database_url, workers=1) as own:
        sign_in(page, own, None)
        expect(page.get_by_text("No experiments yet")).to_be_visible()
        create(own, "first")
        expect(page.locator(".well")).to_have_count(4)
        expect(lost).to_be_hidden()
    expect(lost).to_be_visible()
    expect(page).to_have_title(re.compile("No contact"))
    port = int(own.url.rpartition(":")[2])
    with running_service(tmp_path, database_url=database_url, workers=1, port=port):
        expect(lost).to_be_hidden()
