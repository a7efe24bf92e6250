"""The pages and the report, in headless Chromium."""

import csv
import json
import re
import shutil
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from harness import command

PLANT = """
timezone = "Europe/Kyiv"
window = "1h"

[[parameter]]
machine = "*"
element = "belt"
name = "slip"
unit = "%"
nominal = 0.0
maintain_at = 6.0
limit = 8.0
"""
START = datetime(2020, 1, 1, tzinfo=UTC)
HOSTILE_NAMES = ["<b>x</b>", "../x", "..", "=1+1", "Лінія 1/A+#", '"><img src=x>&page=2', "w" * 80]
PHONE = {"width": 360, "height": 740}

expect.set_options(timeout=30_000)


def at(hours):
    return (START + timedelta(hours=hours)).isoformat()


def history(machine, slip_per_hour):
    """Two replacements, a hundred hours of steady wear, and ten jams."""
    belt = {"machine": machine, "element": "belt"}
    events = [belt | {"action": "replace", "time": at(hours)} for hours in (-50, 0)]
    for hour in range(-49, 101):
        age = hour + 50 if hour < 0 else hour
        events.append(belt | {"parameter": "slip", "time": at(hour), "value": age * slip_per_hour + hour % 3 * 0.01})
        if hour > 0 and hour % 10 == 0:
            events.append(belt | {"start": at(hour + 0.1), "end": at(hour + 0.3), "reason": f"jam at {machine}"})
    return events


def feed(service, speeds, headers=None):
    for machine, speed in speeds.items():
        assert service.post("/api/events", history(machine, speed), headers).json()["rejected"] == 0

    def all_failures_counted():
        machines = service.get("/api/machines", headers).json()
        return {machine["machine"] for machine in machines if machine["reliability"]["failures"] == 10} >= set(speeds)

    service.wait_until(all_failures_counted, "the projections")


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    assert executable, "Chromium is not on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a page, which must raise no error, break no policy and ask nothing of another origin."""
    contexts, faults = [], []

    def open_page(url, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        origin = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
        page.on("request", lambda request: request.url.startswith((origin, "data:")) or faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def ranked(page):
    return page.locator("#machines .name")


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_plant_is_ranked_live_and_searchable(wearline, visit):
    service = wearline(PLANT)
    page = visit(service.url)
    expect(page.get_by_text("No machines yet")).to_be_visible()

    feed(service, {"mixer": 0.01, "pump-1": 0.03, "pump-2": 0.07})
    expect(ranked(page)).to_have_text(["pump-2", "pump-1", "mixer"])
    # The history is of 2020, and a live page counts from today.
    expect(page.locator("#machines tr", has_text="pump-1")).to_contain_text(re.compile("years old.*Overdue by"))
    expect(page.locator("#alerts li", has_text="Maintenance level reached")).to_contain_text("pump-2")

    page.get_by_role("searchbox").press_sequentially("PUMP")
    expect(ranked(page)).to_have_text(["pump-2", "pump-1"])
    expect(page.get_by_role("searchbox")).to_be_focused()

    service.stop()
    expect(page.get_by_role("status")).to_have_text("Not connected")


def test_a_machine_shows_its_verdict_and_every_chart(wearline, visit, backend):
    service = wearline(PLANT, backend)
    feed(service, {"pump": 0.04})
    page = visit(service.url)
    page.get_by_role("link", name="pump").first.click()

    expect(page.locator(".verdict")).to_contain_text("belt")
    curve = page.locator("figure", has_text="belt · slip")
    legend = ["Measured", "Forecast", "90% interval", "Maintain at 6 %", "Limit 8 %", "New", "Replaced"]
    expect(curve.locator(".legend li")).to_have_text(legend)
    measured, band = (curve.locator(part).last.bounding_box() for part in (".line.series-1 polyline", ".band polygon"))
    assert band["x"] + band["width"] > measured["x"] + measured["width"] and band["y"] < measured["y"]
    expect(page.locator("figure", has_text="whole machine")).to_contain_text("Upper control limit")
    expect(page.locator("figure", has_text="Timeline of stops").locator(".boxes rect")).to_have_count(10)
    expect(page.locator("figure", has_text="Causes of failures")).to_contain_text("jam at pump")


def test_any_name_stays_text_and_fits_a_phone(wearline, visit):
    service = wearline(PLANT)
    feed(service, dict.fromkeys(HOSTILE_NAMES, 0.04))
    service.post("/api/events", {"machine": "<b>x</b>"})
    page = visit(service.url, viewport=PHONE, color_scheme="dark")
    for name in HOSTILE_NAMES:
        page.goto(service.url)
        page.locator("#machines").get_by_role("link", name=name, exact=True).click()
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("figure", has_text="Causes of failures")).to_contain_text(f"jam at {name}")
        assert page.locator("main b, main img").count() == 0 and fits_the_screen(page)
    for path in ["/rejects", "/alerts", "/"]:
        page.goto(service.url + path)
        expect(page.locator("main")).to_contain_text("<b>x</b>")
        assert page.locator("main b, main img").count() == 0 and fits_the_screen(page)

    with page.expect_download() as download:
        page.get_by_role("link", name="Schedule as CSV").click()
    with open(download.value.path(), encoding="utf-8-sig") as file:
        assert {row["machine"] for row in csv.DictReader(file)} == set(HOSTILE_NAMES) - {"=1+1"} | {"'=1+1"}


def test_the_forms_record_a_replacement_and_a_measurement_behind_a_token(wearline, visit):
    name = "Лінія 1/A+#"
    service = wearline(PLANT, {"http": {"token": "s3cret"}})
    feed(service, {name: 0.07}, {"Authorization": "Bearer s3cret"})
    page = visit(service.url, http_credentials={"username": "anyone", "password": "s3cret"})
    ranked(page).click()
    expect(page.locator("main")).to_contain_text("Maintenance level reached")

    page.get_by_role("link", name="Record work or a measurement").click()
    form = page.get_by_role("form", name="Replacement")
    form.locator("[name=element]").fill("blet")
    form.locator("[name=time]").fill("2020-01-05T08:00")
    form.get_by_role("button").click()
    expect(form.get_by_role("alert")).to_contain_text("no element named “blet”")
    form.locator("[name=element]").fill("belt")
    form.get_by_role("button").click()
    expect(page.locator("table.plain tbody tr").first).to_contain_text("5 Jan 2020, 08:00")
    expect(page.locator("main")).not_to_contain_text("Maintenance level reached")

    page.get_by_role("link", name="Record work or a measurement").click()
    form = page.get_by_role("form", name="Hand measurement")
    for field, text in {"element": "belt", "parameter": "slip", "value": "0.25", "time": "2020-01-05T12:00"}.items():
        form.locator(f"[name={field}]").fill(text)
    form.get_by_role("button").click()
    expect(page.locator(".notice")).to_contain_text("Recorded")

    assert service.stop() == 0 and "s3cret" not in service.log()
    assert service.archive.count("maintenance") == 3
    assert [row["machine"] for row in service.archive.rows("readings") if row["value"] == 0.25] == [name]


def test_mistakes_are_undone_and_corrected_on_a_phone_without_javascript(wearline, visit):
    service = wearline(PLANT, {"archive": {"flush_interval": "200ms"}})
    feed(service, {"pump": 0.03})
    page = visit(service.url + "/record?machine=pump", viewport=PHONE, java_script_enabled=False)

    def fill(form, **fields):
        for name, text in fields.items():
            form.locator(f"[name={name}]").fill(text)
        form.locator("[name=note]").press("Enter")

    def change(entry, action, **fields):
        page.goto(service.url + "/entries?machine=pump")
        details = page.locator(".entries > li", has_text=entry).first.locator("details", has_text=action)
        details.locator("summary").press("Enter")
        fill(details, **fields)
        expect(page.locator(".notice")).to_contain_text("Saved")

    def wait_for(**wanted):
        def figures():
            machine = service.machine("pump")
            slip = machine["elements"][0]["parameters"][0]
            return {"failures": machine["reliability"]["failures"], "slip": slip["value"], "new": slip["life_start"]}

        service.wait_until(lambda: figures().items() >= wanted.items(), f"the figures {wanted}")

    fill(page.get_by_role("form", name="Replacement"), element="belt", time="2020-01-05T08:00")
    wait_for(new="2020-01-05T06:00:00Z")
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".entries > li").first).to_contain_text("withdrawn")
    wait_for(new="2020-01-01T00:00:00Z")

    page.get_by_role("link", name="Record", exact=True).last.click()
    form = page.get_by_role("form", name="Hand measurement")
    fill(form, element="belt", parameter="slip", value="31", time="2020-01-05T09:00", by="Ann")
    expect(form.get_by_role("alert")).to_contain_text(re.compile(r"31\s% is far from the last value, 3"))
    form.get_by_role("checkbox").check()
    form.get_by_role("button").click()
    change("slip 31", "Save the correction", value="3.1", by="Bo", note="decimal point")
    expect(page.locator(".entries > li").first).to_contain_text(re.compile("Entered by Ann.*Corrected by Bo.*decimal"))
    wait_for(slip=3.1)

    # These stops have no id.
    change("Breakdown", "Withdraw", note="a test run")
    wait_for(failures=9)
    change("Breakdown", "Undo the withdrawal")
    wait_for(failures=10)
    assert fits_the_screen(page)


def test_unmapped_topics_are_listed(wearline, visit, mosquitto):
    source = {"kind": "mqtt", "url": mosquitto.url, "topics": ["plant/#"]}
    mapping = {"topic": "plant/{machine}/{element}/{parameter}", "time": "arrival"}
    service = wearline({"source": [source | {"mapping": [mapping]}]})
    page = visit(service.url + "/unmatched")
    mosquitto.publish("plant/<b>", [b"21.5"])
    expect(page.locator("#list li")).to_contain_text(["plant/<b>"])


class BlankPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<!doctype html><body></body>")


@pytest.fixture
def other_site():
    with ThreadingHTTPServer(("127.0.0.1", 0), BlankPage) as site:
        threading.Thread(target=site.serve_forever).start()
        yield site.server_port
        site.shutdown()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_page_of_another_site_can_neither_read_nor_post(wearline, browser, other_site, host):
    service = wearline(PLANT)
    event = json.dumps({"machine": "intruder", "action": "replace", "time": at(0)})
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"http://{host}:{other_site}/")
        attempt = "([url, options]) => fetch(url, options).then(answer => answer.text(), () => 'refused')"
        assert page.evaluate(attempt, [service.url + "/api/machines", {}]) == "refused"
        page.evaluate(attempt, [service.url + "/api/events", {"method": "POST", "mode": "no-cors", "body": event}])
        page.set_content(f"""
            <iframe src="{service.url}/"></iframe>
            <form method=post action="{service.url}/record">
            <input name=machine value=intruder><input name=action value=replace><input name=confirmed value=true>
            <button>Go</button></form>""")
        page.get_by_role("button").click()
        expect(page.locator("body")).to_contain_text("a page of another site")

    assert service.metric("wearline_http_responses_total", status="403") == 4
    assert service.metric("wearline_http_events_total") == 0


def test_the_report_is_one_file_with_the_same_views(visit, tmp_path):
    events = history("<b>x</b>", 0.07) + history("pump", 0.03) + [{"machine": "incomplete"}]
    (tmp_path / "events.json").write_text(json.dumps(events))
    (tmp_path / "plant.toml").write_text(PLANT)
    report = tmp_path / "report.html"
    command("replay", tmp_path / "events.json", "--config", tmp_path / "plant.toml", "--report", report)

    page = visit(report.as_uri(), viewport=PHONE)
    expect(page.locator(".ranking tr", has_text="pump")).to_contain_text("In 4 days")
    page.get_by_role("link", name="pump").first.click()
    expect(page.locator("article h1")).to_have_text(["<b>x</b>", "pump"])
    expect(page.locator("article:target h1")).to_be_in_viewport()
    expect(page.locator("article:target figure")).to_contain_text(["belt · slip", "intensity", "Timeline", "Causes"])
    expect(page.locator(".rejects")).to_contain_text("incomplete")
    assert page.locator("main b").count() == 0 and fits_the_screen(page)
