"""Follows docs/getting-started.md, with the commands, the edits and the results taken from the page.

A block `sh` holds commands, `diff` an edit of the settings, `toml` an addition to them, and `text` expected output.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from harness import Server, binary, free_port, wait_until

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "getting-started.md").read_text(encoding="utf-8")


class Terminal(Server):
    """A command that the reader leaves running."""

    def __init__(self, folder, script, port):
        super().__init__(folder)
        self.script, self.port = script, port

    def arguments(self):
        return ["bash", "-ec", self.script]


def edit(settings, diff):
    """A line of the page stands for the one line of the settings that begins with it, whatever its comment."""
    lines = settings.read_text().splitlines()
    for change in diff.splitlines():
        mark, text = change[0], change[1:]
        if mark != "+":
            [position] = [number for number, line in enumerate(lines) if line.startswith(text)]
        if mark == "-":
            del lines[position]
            continue
        if mark == "+":
            lines.insert(position, text)
        position += 1
    settings.write_text("\n".join(lines) + "\n")


def append(settings, text):
    settings.write_text(f"{settings.read_text()}\n{text}")


def test_the_tutorial_gives_a_due_date_and_a_notification(server, tmp_path, monkeypatch):
    programs = tmp_path / "bin"
    programs.mkdir()
    (programs / "wearline").symlink_to(binary())
    (programs / "python3").symlink_to(Path(sys.executable).resolve())
    monkeypatch.setenv("PATH", str(programs), prepend=":")
    shutil.copytree(ROOT / "examples" / "getting-started", tmp_path / "examples" / "getting-started")
    page_port, receiver_port = free_port(), free_port()
    page = PAGE.replace("9000", str(receiver_port))
    folder, printed = tmp_path, ""

    def leave_running(line, port):
        return server(Terminal, f"cd '{folder}'; exec {line}", port).start()

    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        settings = folder / "wearline.toml"
        if language == "diff":
            edit(settings, block)
        elif language == "toml":
            append(settings, block)
        elif language == "text" and block.startswith("pump-"):
            notification = block.strip()
        elif language == "text":
            assert block.strip() in printed
        elif language == "sh":
            for line in block.splitlines():
                if line.startswith("cd "):
                    folder /= line.removeprefix("cd ")
                elif line.startswith("python3 "):
                    receiver = leave_running(line, receiver_port)
                elif line.startswith("wearline run "):
                    append(settings, f'[http]\nlisten = "127.0.0.1:{page_port}"\n')
                    leave_running(line, page_port)
                else:
                    result = subprocess.run(["bash", "-ec", line], cwd=folder, capture_output=True, text=True)
                    printed = result.stdout + result.stderr
                    assert result.returncode == 0, printed

    [(machine, date)] = re.findall(r"\*\*(\S+)\*\* is due on \*\*(.+?)\*\*", page)

    def first_row_has_the_date():
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{page_port}") as response:
            row = re.search(r"<tbody>(.*?)</tr>", response.read().decode(), re.DOTALL)
        return row and f">{machine}<" in row[1] and f">{date}<" in row[1]

    wait_until(first_row_has_the_date, f"{machine} at the top of the page, due on {date}")
    receiver.wait_for_log(notification)
    assert "Replace bearing" in receiver.log()
