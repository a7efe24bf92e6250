"""The page that previews and imports a file."""

import html
import json
import re
import shutil
import socket

from playwright.sync_api import expect, sync_playwright

from harness import command
from small_plant import SETTINGS, history, readings

FORM = {"Content-Type": "multipart/form-data; boundary=edge"}
STOPS = "Asset,Start,End,Cause\n" + "".join(
    f"press-{day % 2},2026-01-{day:02} 08:00,2026-01-{day:02} 09:30,Jam\n" for day in range(1, 21)
)


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def opening(name):
    return f'--edge\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'.encode()


def send(service, name, text, headers=None):
    return service.post("/upload", opening(name) + text.encode() + b"\r\n--edge--\r\n", FORM | (headers or {}))


def follow(service, response):
    """Returns the upload's address, and its page once that has stopped changing."""
    assert response.status == 303, response.text
    path = "/" + response.headers["location"]
    return path, service.wait_until(lambda: "refresh" not in (page := service.get(path)).headers and page.text)


def decide(service, path, action):
    return follow(service, service.post(f"{path}&action={action}", b""))[1]


def kept_files(service):
    return [path.name for path in service.data_dir.glob("uploads/*/*")]


def test_a_file_is_previewed_and_then_imported_once(wearline, backend):
    service, events = wearline(SETTINGS, backend), history()
    for attempt in range(2):
        path, page = follow(service, send(service, "../<b>log.jsonl", lines(events) + '{"type": "<i>"}\n'))
        assert all(text in page for text in (f"Import {len(events)} events", "3 machines", "packer-2", "1 rejected"))
        assert "&lt;b&gt;log.jsonl" in page
        assert not any(text in page for text in ("<b>", "<i>", "uploads/"))
        assert kept_files(service) == ["<b>log.jsonl"]
        assert attempt or (service.get("/api/machines").json(), service.archive.files("readings")) == ([], [])
        assert "Imported." in decide(service, path, "import")
        assert "Imported." in decide(service, path, "import")
        assert kept_files(service) == []
    service.wait_until(lambda: len(service.get("/api/machines").json()) == 3, "the machines")
    assert service.archive.count("readings") == sum(event["type"] == "reading" for event in events)
    assert [row["source"] for row in service.archive.rows("rejects")] == ["<b>log.jsonl"]


def test_a_browser_without_javascript_imports_a_spreadsheet_by_guesses(wearline, tmp_path):
    service, file = wearline(), tmp_path / "Downtime 2026.csv"
    file.write_text(STOPS)
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_context(java_script_enabled=False, viewport={"width": 360, "height": 740}).new_page()
        page.goto(service.url)
        page.get_by_role("link", name="Import").click()
        page.locator("input[type=file]").set_input_files(file)
        page.get_by_role("button", name="Preview", exact=True).click()
        expect(page.get_by_role("cell", name="{Asset}").first).to_be_visible(timeout=30_000)
        offered = page.locator("textarea").input_value()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.get_by_role("button", name="Import 20 events").click()
        expect(page.get_by_text("Imported.")).to_be_visible(timeout=30_000)
    assert service.machine("press-1")["reliability"]["failures"] == 10

    (tmp_path / "offered.toml").write_text(offered)
    assert "20 events of 2 machines" in command("replay", file, "--config", tmp_path / "offered.toml").stdout


def test_the_settings_are_read_as_they_are_now_and_can_use_the_name_of_the_file(wearline):
    service = wearline()
    service.settings["file"] = [{"path": "log-{machine}.csv", "start": "{Start}", "end": "{End}"}]
    service.write_settings()
    _, page = follow(service, send(service, "log-saw.csv", STOPS))
    assert '"machine":"saw"' in html.unescape(page)
    assert "Guessed" not in page
    assert re.search("not used.*Cause", page, re.IGNORECASE)


def test_no_file_is_left_behind(wearline):
    service, good = wearline(SETTINGS), lines(readings("press", 3))
    _, page = follow(service, send(service, "broken.xlsx", "PK\x03\x04 and nothing else"))
    assert "Failed." in page
    assert "uploads/" not in page
    assert service.post("/upload", opening("cut.csv") + b"a,b\n" * 1000, FORM).status == 400
    assert send(service, "", "").status == service.post("/upload", {}).status == 400
    assert kept_files(service) == []

    paths = [follow(service, send(service, f"{number}.jsonl", good))[0] for number in range(4)]
    assert send(service, "fifth.jsonl", good).status == 503
    assert "Discarded." in decide(service, paths[0], "discard")
    assert "Discarded." in decide(service, paths[0], "import")
    assert len(kept_files(service)) == 3
    service.kill()
    service.start()
    assert kept_files(service) == []
    assert service.get(paths[1]).status == 404
    assert service.get("/api/machines").json() == []


def test_an_upload_needs_the_token_and_the_same_site_and_has_a_size_limit(wearline):
    token = "a-token-of-enough-length"
    service, allowed = wearline({"http": {"token": token}}), {"Authorization": f"Bearer {token}"}
    assert send(service, "a.csv", STOPS).status == 401
    assert send(service, "a.csv", STOPS, allowed | {"Sec-Fetch-Site": "cross-site"}).status == 403
    assert "at most 250 MB" in service.get("/upload", allowed).text
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        headers = FORM | allowed | {"Host": "127.0.0.1", "Content-Length": 251_000_000}
        head = "POST /upload HTTP/1.1\r\n" + "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        connection.sendall(f"{head}\r\n".encode())
        assert b" 413 " in connection.recv(100)
    assert kept_files(service) == []

    # Larger than the limit on a request's body, and than what the server keeps in memory.
    large = send(service, "large.jsonl", " " * 9_000_000 + lines(readings("press", 1)), allowed)
    assert large.status == 303
    assert service.post("/upload", b"x" * 2_000_000, FORM | allowed).status == 400
