"""The archive as DuckDB reads it: tables, the manual's queries, compaction, retention and S3."""

import json
import re
import subprocess
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import pytest

from harness import Archive, Wearline, command
from small_plant import health

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "archive.md").read_text()
QUERIES = re.findall(r"```sql\n(.*?)```", MANUAL, re.S)
START = datetime(2026, 1, 5, 6, tzinfo=UTC)
TIME = "TIMESTAMP WITH TIME ZONE"
PLANT = """
[[parameter]]
machine = "packer-*"
element = "film-feed"
name = "belt_slip"
nominal = 0.5
maintain_at = 6.0
limit = 8.0
"""


def at(minutes, start=START):
    return start + timedelta(minutes=minutes)


def reading(time, value=1.0, machine="packer-1"):
    names = {"machine": machine, "element": "film-feed", "parameter": "belt_slip"}
    return {"type": "reading", **names, "time": time, "value": value, "quality": "good", "id": None}


def stop(start, element, id):
    rest = {"kind": "failure", "element": element, "reason": "jam", "id": id}
    return {"type": "stop", "machine": "packer-1", "start": at(start), "end": at(start + 2), **rest}


def as_json(events):
    return "".join(json.dumps(event, default=datetime.isoformat) + "\n" for event in events)


def send(service, events):
    service.send(as_json(events).encode())


ODD = {"machine": "Лінія 1/A+#", "time": at(1) + timedelta(microseconds=1)}
EVENTS = {
    "readings": [reading(at(minute), 0.5 + minute / 20) for minute in range(120)]
    + [{**reading(None, 1 / 3), **ODD, "quality": "bad", "id": "r-1"}],
    "states": [{"type": "state", **ODD, "state": "fault", "element": "../x", "reason": "=1+1", "id": None}],
    "stops": [stop(30, None, "s-1"), stop(29, "film-feed", "s-1"), stop(50, "doser", None), stop(70, "doser", None)],
    "maintenance": [{"type": "maintenance", **ODD, "action": "inspect", "element": None, "id": "w-1"}],
    "usage": [{"type": "usage", **ODD, "value": 65530.0, "id": None}],
}
HISTORY = as_json(event for events in EVENTS.values() for event in events) + '{"type":"reading"}\n'


def replay_into(folder, history=HISTORY):
    """Returns the outputs."""
    (folder / "plant.toml").write_text(PLANT)
    (folder / "history.jsonl").write_text(history)
    arguments = ("--config", folder / "plant.toml", "--json", "--archive", folder / "wearline-data/archive")
    return [json.loads(line) for line in command("replay", folder / "history.jsonl", *arguments).stdout.splitlines()]


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    return folder, replay_into(folder)


def unordered(rows, leave_out):
    return sorted(as_json([{key: row[key] for key in sorted(row) if key not in leave_out}]) for row in rows)


@pytest.mark.parametrize("table", EVENTS)
def test_events_are_there_with_the_documented_columns(replayed, table):
    archive = Archive(replayed[0] / "wearline-data/archive")
    assert unordered(archive.rows(table), {"date", "sequence"}) == unordered(EVENTS[table], {"type"})

    assert_documented_columns(archive, table)


def assert_documented_columns(archive, table):
    types = dict.fromkeys(["time", "start", "end", "until"], TIME) | dict.fromkeys(["value", "cost"], "DOUBLE")
    types |= dict.fromkeys(["sequence", "revision"], "BIGINT") | dict.fromkeys(["faults_only", "date_only"], "BOOLEAN")
    documented = re.findall(r"`(\w+)(\??)`", re.search(rf"^\| `{table}` \|(.*)", MANUAL, re.M)[1])
    columns = [(row["column_name"], row["column_type"]) for row in archive.query(f'DESCRIBE "{table}"')]
    assert columns == [(name, types.get(name, "VARCHAR")) for name, _ in documented] + [("date", "DATE")]
    file = archive.files(table)[0]
    optional = archive.query(f"SELECT name FROM parquet_schema('{file}') WHERE repetition_type = 'OPTIONAL'")
    assert [row["name"] for row in optional] == [name for name, nullable in documented if nullable]
    assert archive.query(f"SELECT DISTINCT compression FROM parquet_metadata('{file}')") == [{"compression": "ZSTD"}]


def with_times(value):
    if isinstance(value, dict):
        return {key: with_times(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_times(item) for item in value]
    return datetime.fromisoformat(value) if re.fullmatch(r"\d{4}-\S+Z", str(value)) else value


def without_newer_fields(value):
    if isinstance(value, dict):
        newer = {"notices", "status", "no_date", "last_good", "stale", "act_by", "failure_chance", "tasks"}
        newer |= {"at_equal_load", "normal_low", "normal_high", "learned", "retired"}
        return {key: without_newer_fields(inner) for key, inner in value.items() if key not in newer}
    return [without_newer_fields(inner) for inner in value] if isinstance(value, list) else value


def test_outputs_have_the_fields_and_values_of_their_json(replayed):
    folder, outputs = replayed
    assert {output["type"] for output in outputs} == {"alert", "projection", "reject"}
    for output in map(with_times, outputs):
        if output["type"] == "projection":
            # The table keeps release 1's columns.
            output = without_newer_fields(output)
        rows = Archive(folder / "wearline-data/archive").rows(output.pop("type") + "s")
        assert output in [{key: value for key, value in row.items() if key != "date"} for row in rows]


def test_the_manuals_queries_answer(replayed, monkeypatch):
    monkeypatch.chdir(replayed[0])
    day, stops, alerts, forecasts, current = map(Archive(Path("none")).query, QUERIES)
    assert Counter(row["event"] for row in current) == {"reading": 120, "stop": 3}
    assert day == [{"element": "film-feed", "parameter": "belt_slip", "readings": 120, "mean": pytest.approx(3.475)}]
    assert [(row["start"], row["element"]) for row in stops] == [
        (at(29), "film-feed"),
        (at(50), "doser"),
        (at(70), "doser"),
    ]
    still_open = [alert["rule"] for output in replayed[1] for alert in output.get("alerts", [])]
    assert "maintenance_level" in still_open and sorted(row["rule"] for row in alerts) == sorted(still_open)
    assert forecasts[-1]["wear"] == pytest.approx(119 / 20 / 7.5)


def test_the_manuals_query_gives_the_current_version_of_each_event(wearline, tmp_path, monkeypatch):
    def measured(minute, value, **more):
        return {**reading(at(minute), value), **more}

    def withdrawal(**fields):
        return {"type": "withdrawal", "machine": "packer-1", **fields}

    work = {"type": "maintenance", "machine": "packer-1", "time": at(20), "action": "replace"}
    sent = [
        measured(0, 1.0),
        # Corrected, and then given a note. The next reading shares the id, and is no version of it.
        measured(1, 31.0, id="r"),
        measured(1, 3.1, id="r"),
        measured(1, 3.1, id="r", by="Olena", note="typo"),
        measured(2, 1.2, id="r"),
        # Withdrawn, and one of them entered anew.
        measured(3, 1.3),
        measured(4, 1.4),
        withdrawal(of="reading", time=at(3), until=at(4), parameter="belt_slip"),
        measured(4, 1.5),
        # Changed and changed back.
        stop(10, "doser", "s-1"),
        stop(9, "film-feed", "s-1"),
        {**stop(10, "doser", "s-1"), "revision": 1},
        # Withdrawn, so that sending it again is a duplicate, unless it has a revision.
        {**work, "element": "doser", "id": "w-1"},
        {**work, "element": "film-feed", "id": "w-2"},
        withdrawal(id="w-1"),
        withdrawal(id="w-2", by="Olena"),
        {**work, "element": "doser", "id": "w-1"},
        {**work, "element": "film-feed", "id": "w-2", "revision": 1, "note": "undo"},
        # Overtaken by its withdrawal.
        withdrawal(id="s-2"),
        stop(30, None, "s-2"),
    ]
    folder = tmp_path / "live"
    service = wearline({"archive": {"path": str(folder / "wearline-data/archive"), "flush_interval": "100ms"}})
    send(service, sent)
    assert service.stop() == 0
    for table in ("event_details", "withdrawals"):
        assert_documented_columns(service.archive, table)
    assert service.archive.count("readings") == 7
    replay_into(tmp_path, as_json(sent))

    for place in (folder, tmp_path):
        monkeypatch.chdir(place)
        assert [tuple(row.values()) for row in Archive(Path("none")).query(QUERIES[-1])] == [
            (at(0), "reading", "film-feed", 1.0, None, None),
            (at(1), "reading", "film-feed", 3.1, "Olena", "typo"),
            (at(2), "reading", "film-feed", 1.2, None, None),
            (at(4), "reading", "film-feed", 1.5, None, None),
            (at(10), "stop", "doser", None, None, None),
            (at(20), "maintenance", "film-feed", None, None, "undo"),
        ]


def test_a_second_replay_doubles_nothing_and_the_archive_gives_the_same_projections(tmp_path):
    outputs = replay_into(tmp_path)
    files = sorted(tmp_path.glob("**/*.parquet"))
    replay_into(tmp_path)
    assert sorted(tmp_path.glob("**/*.parquet")) == files

    again = command("replay", tmp_path / "wearline-data/archive", "--config", tmp_path / "plant.toml", "--json")
    assert [json.loads(line) for line in again.stdout.splitlines()] == [it for it in outputs if it["type"] != "reject"]


def test_a_query_for_one_machine_reads_no_other_row_group(tmp_path):
    times = [START + timedelta(seconds=second) for second in range(17_000)]
    replay_into(tmp_path, as_json(reading(time, machine=f"m{index}") for time in times for index in range(5)))
    archive = Archive(tmp_path / "wearline-data/archive")
    [file] = archive.files("readings")

    # Wipe the other machines' row groups: the query can then answer only if it never looks at them.
    others = archive.query(f"""
        SELECT coalesce(dictionary_page_offset, data_page_offset) AS start, total_compressed_size AS size
        FROM parquet_metadata('{file}') QUALIFY bool_or(
            path_in_schema = 'machine' AND 'm2' NOT BETWEEN stats_min_value AND stats_max_value
        ) OVER (PARTITION BY row_group_id)
    """)
    assert len(others) == 2 * 7
    content = bytearray(file.read_bytes())
    for chunk in others:
        content[chunk["start"] : chunk["start"] + chunk["size"]] = b"\xff" * chunk["size"]
    file.write_bytes(content)
    total = "SELECT sum(value) AS total FROM readings WHERE date = '2026-01-05'"
    assert archive.query(f"{total} AND machine = 'm2'") == [{"total": 17_000}]
    with pytest.raises(duckdb.Error):
        archive.query(total)


def written_files(service):
    return service.metric("wearline_archive_written_files_total", table="readings")


def flush(service, events):
    before = written_files(service)
    send(service, events)
    service.wait_until(lambda: written_files(service) > before, "a flush")


def test_a_running_service_merges_finished_days_and_deletes_old_ones(wearline):
    noon = datetime.now(UTC).replace(hour=12, minute=0, second=0, microsecond=0)
    old, kept = noon - timedelta(days=40), noon - timedelta(days=3)
    service = wearline({"archive": {"flush_interval": "100ms", "compact": False}})
    for start, minute in [(old, 0), (kept, 3), (kept, 2), (kept, 1)]:
        flush(service, [reading(at(minute, start), minute)])
    assert service.stop() == 0 and len(service.archive.files("readings")) == 4

    def is_one_merged_file():
        return ["merged" in file.name for file in service.archive.files("readings")] == [True]

    service.settings["archive"] |= {"compact": True, "retention": "30d", "tidy_interval": "200ms"}
    service.start()
    service.wait_until(is_one_merged_file, "compaction and retention")
    flush(service, [reading(at(0, kept), 0)])
    service.wait_until(is_one_merged_file, "the late reading's merge")
    assert [row["value"] for row in service.archive.rows("readings")] == [0, 1, 2, 3]


def test_a_stop_during_compaction_leaves_no_row_doubled(wearline, backend):
    service = wearline(backend, {"archive": {"flush_interval": "100ms", "compact": False}})
    days = [START + timedelta(days=day) for day in range(100)]
    for minute in (1, 2):
        send(service, [reading(at(minute, day)) for day in days])
        service.wait_until(lambda each=minute: len(service.archive.files("readings")) == each * len(days), "a flush")
    assert service.stop() == 0

    def merged_files():
        return sum("merged" in file.name for file in service.archive.files("readings"))

    service.settings["archive"] |= {"compact": True, "tidy_interval": "200ms"}
    # Each stop falls at another point of a merge.
    for _ in range(4):
        before = merged_files()
        service.start()
        service.wait_until(lambda before=before: merged_files() > min(before, len(days) - 1), "a merge")
        assert service.stop() == 0
        assert service.archive.count("readings") == 2 * len(days)


def test_a_stop_right_after_a_start_finishes_an_interrupted_merge(wearline, backend):
    service = wearline(backend, {"archive": {"flush_interval": "100ms"}})
    for minute in (1, 2):
        flush(service, [reading(at(minute))])
    assert service.stop() == 0
    originals = {file: file.read_bytes() for file in service.archive.files("readings")}
    service.start().wait_until(lambda: not any(file.exists() for file in originals), "the first pass", timeout=30)
    assert service.stop() == 0
    for file, content in originals.items():
        file.write_bytes(content)
    assert service.archive.count("readings") == 4

    service.start(wait=False).wait_until(lambda: health(service), "the first sign of life")
    service.stop()
    assert service.archive.count("readings") == 2


def test_rows_wait_for_a_mount_that_is_missing_at_a_start(wearline, tmp_path):
    mount = tmp_path / "mount"
    service = wearline({"archive": {"path": str(mount), "flush_interval": "100ms"}})
    flush(service, [reading(at(1))])
    assert service.stop() == 0
    mount.rename(tmp_path / "away")
    mount.mkdir()
    service.start(wait=False).wait_for_log("notice: archive: the archive")
    service.wait_until(lambda: health(service), "the pages")
    send(service, [reading(at(2))])
    service.wait_until(lambda: "Mount its disk" in health(service), "the archive's error")
    assert list(mount.iterdir()) == []
    (tmp_path / "away").rename(mount)
    service.wait_until(lambda: written_files(service) > 0, "the rows that waited")
    assert service.stop() == 0 and service.archive.count("readings") == 2


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder], check=False).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("on_the_disk", ["archive", "data_dir"])
def test_retention_frees_a_full_disk(wearline, small_disk, on_the_disk):
    place = {"data_dir": str(small_disk)} if on_the_disk == "data_dir" else {"archive": {"path": str(small_disk)}}
    service = wearline(place, {"archive": {"flush_interval": "100ms"}})
    now = datetime.now(UTC)
    flush(service, [reading(now - timedelta(days=40))])
    assert service.stop() == 0
    [old] = service.archive.files("readings")
    with pytest.raises(OSError, match="No space"), old.open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    service.settings["archive"]["retention"] = "30d"
    flush(service.start(), [reading(now, 7.0)])
    assert service.stop() == 0
    assert [row["value"] for row in service.archive.rows("readings")] == [7.0]
    assert len(list(service.archive.folder.glob("_bases/gaps/*"))) == 1


def test_s3_through_an_outage_with_compaction_and_a_replay(server, s3, tmp_path, monkeypatch):
    keys = {"access_key_id": s3.access_key_id, "secret_access_key": s3.secret_access_key}
    place = {"path": "s3://plant/line/1", "endpoint": s3.endpoint, "region": s3.region}
    service = server(Wearline, PLANT, {"archive": {**place, **keys, "flush_interval": "100ms", "tidy_interval": "1s"}})
    service.start(False)
    service.wait_until(lambda: service.is_ready() or "NoSuchBucket" in service.log(), "the start")
    readings = EVENTS["readings"][:120]

    send(service, readings[:40])
    service.wait_for_log("s3://plant/line/1: NoSuchBucket")
    s3.create_bucket("plant")
    service.wait_until(lambda: written_files(service) > 0 and service.is_ready(), "the first file")

    s3.pause()
    send(service, readings[40:80])
    service.wait_until(lambda: "no answer in time" in service.get("/readyz").text, "news of the outage")
    send(service, readings[80:])
    s3.resume()

    def is_one_merged_file():
        listing = s3.client().list_objects_v2(Bucket="plant", Prefix="line/1/readings/")
        return ["merged" in item["Key"] for item in listing["Contents"]] == [True]

    service.wait_until(lambda: service.is_ready() and is_one_merged_file(), "recovery and compaction")
    assert service.stop() == 0
    assert not any(key in service.log() for key in keys.values())
    archive = Archive(s3.download("plant", tmp_path / "copy") / "line/1")
    assert unordered(archive.rows("readings"), {"date"}) == unordered(readings, {"type"})

    # The same keys, now from the environment.
    service.settings["archive"] = place
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    outputs = command("replay", "s3://plant/line/1", "--config", service.write_settings(), "--json").stdout
    assert [json.loads(line) for line in outputs.splitlines()] == replay_into(tmp_path, as_json(readings))
