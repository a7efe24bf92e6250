"""Each release's archive and priors stay usable, alone and together with the files that the current binary adds."""

import json

import duckdb
import polars

from harness import Archive, command
from harness.archive import TABLES
from harness.comparison import differences
from harness.release import of_known_types


def columns(file):
    described = "name, type, repetition_type, num_children, converted_type, logical_type"
    # The first row is the schema's own name.
    return duckdb.sql(f"SELECT {described} FROM parquet_schema('{file}')").fetchall()[1:]


def rows(archive, table):
    return duckdb.read_parquet([str(file) for file in archive.files(table)]).shape[0]


def replay_differences(expected, actual):
    """Projections are ranked by status, which release 1 did not have."""

    def unranked(outputs):
        return sorted(outputs, key=lambda output: output["machine"] if output["type"] == "projection" else "")

    return list(differences(unranked(expected), unranked(actual)))


def without_pump_dates(value, is_pump=False):
    """The temperature of pump-1 steps down near the end, which release 1 took for a change of speed."""
    if not isinstance(value, dict):
        return [without_pump_dates(inner, is_pump) for inner in value] if isinstance(value, list) else value
    is_pump = is_pump or value.get("machine") == "pump-1"
    changed = {"earliest", "latest"} | (
        {"due", "model"} if value.get("parameter") not in (None, "vibration") else set()
    )
    return {key: without_pump_dates(inner, is_pump) for key, inner in value.items() if not (is_pump and key in changed)}


def test_a_replay_gives_the_releases_result(release, tmp_path):
    archive = release.unpack("embedded", tmp_path / "data") / "archive"
    expected = release.read("expected.json")["replay_at_kill"]
    assert replay_differences(expected, release.replay(archive)) == []

    # The result shows that the priors were read only if it is another without them.
    settings = tmp_path / "plant.toml"
    settings.write_text((release.folder / "plant.toml").read_text().replace('priors = "priors.json"', ""))
    printed = command("replay", archive, "--config", settings, "--json").stdout
    assert replay_differences(expected, of_known_types(map(json.loads, printed.splitlines())))


def test_the_service_adds_to_it_and_compacts_it(restore, release, tmp_path):
    upgrade = restore("embedded")
    service, archive = upgrade.service, upgrade.service.archive
    stored = Archive(release.unpack("embedded", tmp_path / "stored") / "archive")
    old = {file for table in TABLES for file in archive.files(table)}

    def check_readers():
        upgrade.stop_and_check_archive()
        for table in TABLES:
            wanted = columns(stored.files(table)[0])
            for file in set(archive.files(table)) - old:
                assert columns(file) == wanted, file
            # Polars refuses a folder whose files have different schemas.
            whole = polars.scan_parquet(f"{archive.folder / table}/", hive_partitioning=True).collect()
            assert whole.height == rows(archive, table) > rows(stored, table)
        assert list(differences(upgrade.expected["queries_at_end"], release.query(archive, tmp_path))) == []
        assert (
            replay_differences(without_pump_dates(upgrade.expected["replay_at_end"]), release.replay(archive.folder))
            == []
        )

    service.start()
    upgrade.send_later_events()
    check_readers()
    assert all(file.exists() for file in old)

    def is_compacted():
        # Rejects are filed under the day of their arrival, which for the new ones is not over.
        days = [file.parent for table in TABLES if table != "rejects" for file in archive.files(table)]
        return len(days) == len(set(days))

    service.settings["archive"] |= {"compact": True, "tidy_interval": "200ms"}
    service.start()
    service.wait_until(is_compacted, "one file for each table and day")
    check_readers()
    assert any("merged" in file.name and not file.exists() for file in old)
