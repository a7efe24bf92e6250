"""Each release's archive and priors stay usable, alone and together with the files that the current binary adds."""

import json

import duckdb
import polars

from harness import Archive, command
from harness.archive import TABLES
from harness.comparison import differences
from harness.release import of_known_types
from upgrade import FITS, without_pump_dates


def columns(file):
    described = "name, type, repetition_type, num_children, converted_type, logical_type"
    # The first row is the schema's own name.
    return duckdb.sql(f"SELECT {described} FROM parquet_schema('{file}')").fetchall()[1:]


def rows(archive, table):
    return duckdb.read_parquet([str(file) for file in archive.files(table)]).shape[0]


def replay_differences(expected, actual):
    """Projections are ranked by status, which release 1 did not have."""

    def unranked(outputs):
        return sorted(outputs, key=lambda it: [it.get(key) or "" for key in ("type", "machine", "rule", "parameter")])

    return list(differences(unranked(map(corrected, expected)), unranked(actual)))


def corrected(output):
    """Leaves out what later releases answer better."""
    if output.get("rule") == "maintenance_due":
        # It waits for more than a few hours of readings, and its id depends on its time.
        free = {"id", "time"} if output["state"] == "raised" else {"id"}
        return {key: value for key, value in output.items() if key not in free}
    if (output["type"], output["machine"]) == ("projection", "pump-1"):
        # Its temperature has only a limit, so the early end of that interval now decides the work.
        return output | {"elements": [{key: it[key] for key in it.keys() - {"work"}} for it in output["elements"]]}
    return output


def without_rebuild(rows, killed):
    """After the upgrade packer-1 is rebuilt, which archives its latest projection again with another interval."""
    kept = []
    for row in rows:
        is_later_fit = "earliest" in row and row.get("time", "") > killed
        row = {key: value for key, value in row.items() if not (is_later_fit and key in FITS)}
        if not (is_later_fit and row in kept):
            kept.append(row)
    return kept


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
        killed = upgrade.expected["at_kill"]["projections"]["packer-1"]["time"]
        results = [upgrade.expected["queries_at_end"], release.query(archive, tmp_path)]
        assert list(differences(*([without_rebuild(rows, killed) for rows in each] for each in results))) == []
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
