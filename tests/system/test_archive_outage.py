"""An archive that is away delays only the archive."""

import shutil

from harness import Archive, Wearline
from load import SETTINGS, Load, audit, posting_to, step_events, wait_until_seen

BACKLOG = "wearline_archive_backlog_checkpoints"


def test_alerts_go_on_and_the_archive_catches_up(request, tmp_path, wearline, backend):
    mount = tmp_path / "mount"
    mount.mkdir()
    instance = wearline(SETTINGS, backend, {"archive": {"path": str(mount / "archive")}})
    with Load("http", posting_to(instance)) as load:
        instance.wait_until(lambda: instance.archive.files("readings"))
        instance.pause()
        mount.rename(tmp_path / "away")
        mount.write_text("not a folder")
        instance.resume()
        instance.wait_until(lambda: str(mount) in instance.get("/readyz").json()["problems"].get("archive", ""))
        assert instance.is_ready()
        alerts_before = instance.metric("wearline_outputs_total", type="alert")
        load.advance(45)
        instance.wait_until(lambda: instance.metric("wearline_outputs_total", type="alert") > alerts_before)
        instance.wait_until(lambda: instance.metric(BACKLOG) >= 2)
        assert instance.metric("wearline_part_trouble", part="archive") == 1
        assert instance.metric("wearline_archive_backlog_bytes") > 0
        instance.kill()
        instance.start()
        load.advance(20)
    wait_until_seen(instance, load)
    assert instance.stop() == 1
    assert "Nothing is lost; the next start finishes the work" in instance.log()

    if backend:
        # The rows wait in Kafka, so they need nothing from this computer's disk but the instance's name.
        name = (instance.data_dir / "instance").read_text()
        shutil.rmtree(instance.data_dir)
        instance.data_dir.mkdir()
        (instance.data_dir / "instance").write_text(name)
    instance.start().wait_until(lambda: instance.metric("wearline_archive_errors_total") > 0)
    instance.pause()
    mount.unlink()
    (tmp_path / "away").rename(mount)
    instance.resume()
    instance.wait_until(lambda: instance.metric(BACKLOG) == 0)
    assert instance.stop() == 0
    audit(instance, load, kafka=request.getfixturevalue("kafka") if backend else None)


def test_alerts_go_on_while_s3_does_not_answer(server, s3, tmp_path):
    s3.create_bucket("plant")
    keys = {"access_key_id": s3.access_key_id, "secret_access_key": s3.secret_access_key}
    place = {"path": "s3://plant", "endpoint": s3.endpoint, "region": s3.region}
    instance = server(Wearline, SETTINGS, {"archive": keys | place})
    s3.pause()
    instance.start().send(step_events(["press"], 1))
    instance.wait_until(lambda: instance.metric(BACKLOG) > 0)
    instance.send([event for step in range(2, 39) for event in step_events(["press"], step)])
    instance.wait_until(lambda: "limit_reached" in [alert["rule"] for alert in instance.get("/api/alerts").json()])
    assert instance.metric("wearline_archive_written_files_total") == 0

    s3.resume()
    assert instance.stop() == 0
    assert Archive(s3.download("plant", tmp_path / "copy")).count("readings") == 38
