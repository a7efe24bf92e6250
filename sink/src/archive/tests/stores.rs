use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::*;

fn settings(json: serde_json::Value) -> ArchiveSettings {
    serde_json::from_value(json).unwrap()
}

fn names(folder: &Path) -> Vec<String> {
    sorted(fs::read_dir(folder).unwrap().map(|child| child.unwrap().file_name().into_string().unwrap()).collect())
}

#[test]
fn a_folder_holds_only_finished_files_and_compaction_removes_old_temporary_files() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("new/archive");
    let archive = in_folder(&root);
    let events = [reading("../x", at(0, 0), 1.0)];
    archive.write(&rows_of(&events, false), 0, "a").unwrap();
    archive.write(&rows_of(&[reading("other", at(0, 0), 2.0)], false), 0, "a").unwrap();
    let day = root.join("readings/date=2026-01-05");
    assert_eq!((names(&root), names(&day)), (vec!["readings".to_owned()], vec!["p0-a.parquet".to_owned()]));

    for name in [".unfinished-old", "notes.txt"] {
        File::create(root.join(name)).unwrap().set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    }
    for path in
        [root.join(".unfinished-new"), day.join("_SUCCESS"), day.join("._p0-a.parquet"), root.join("readings/x")]
    {
        fs::write(path, "x").unwrap();
    }
    archive.compact(0, at(1, 0), &|| Some(Vec::new())).unwrap();
    assert_eq!(names(&root), [".unfinished-new", "notes.txt", "readings"]);
    assert_eq!(read(&archive), json(&events));
    let permissions = |path: &Path| fs::metadata(path).unwrap().permissions();
    assert_eq!(permissions(&day.join("p0-a.parquet")), permissions(&root.join("notes.txt")));
}

#[test]
fn files_that_are_stored_together_all_arrive_and_any_failure_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let events: Vec<_> = (0..40).map(|day| reading("press", at(day, 0), 1.0)).collect();
    let (archive, rows) = (in_folder(folder.path()), rows_of(&events, false));
    let obstacle = folder.path().join("readings/date=2026-01-20");
    fs::create_dir(folder.path().join("readings")).unwrap();
    fs::write(&obstacle, "in the way").unwrap();
    assert!(archive.write(&rows, 0, "a").unwrap_err().0.contains("date=2026-01-20"));
    fs::remove_file(obstacle).unwrap();
    archive.write(&rows, 0, "a").unwrap();
    assert_eq!(read(&archive), json(&events));
}

#[test]
fn a_folder_that_cannot_be_written_is_unavailable_until_it_can() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("archive");
    fs::write(&root, "in the way").unwrap();
    let (archive, rows) = (in_folder(&root), rows_of(&[reading("press", at(0, 0), 1.0)], false));
    let problem = archive.write(&rows, 0, "a").unwrap_err();
    assert!(problem.0.starts_with(&format!("cannot write readings/date=2026-01-05 in the archive {archive}: ")));
    fs::remove_file(&root).unwrap();
    let empty = archive.read_events(&mut CollectedEvents::default(), &|_| {}).unwrap_err();
    assert!(empty.to_string().contains("holds no archived events"));
    archive.write(&rows, 0, "a").unwrap();
    assert_eq!(read(&archive).len(), 1);
}

#[cfg(feature = "s3")]
#[test]
fn a_refusal_by_s3_is_reported_without_the_keys() {
    use std::io::{Read, Write};

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = settings(serde_json::json!({
        "path": "s3://plant/line 1", "endpoint": format!("http://{}", listener.local_addr().unwrap()),
        "region": "eu-central-1", "access_key_id": "own-test-key", "secret_access_key": "own-test-secret",
    }));
    let server = std::thread::spawn(move || {
        let (mut connection, _) = listener.accept().unwrap();
        let (mut request, mut byte) = (Vec::new(), [0]);
        while !request.ends_with(b"\r\n\r\n") {
            connection.read_exact(&mut byte).unwrap();
            request.extend(byte);
        }
        let body = "<Error><Code>InvalidAccessKeyId</Code><Message>No own-test-key</Message><Id>7</Id></Error>";
        write!(connection, "HTTP/1.1 403 Forbidden\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
        String::from_utf8(request).unwrap()
    });
    let archive = Archive::open(&settings, Path::new("unused")).unwrap();
    let problem = archive.compact(0, at(0, 0), &|| Some(Vec::new())).unwrap_err().0;
    assert!(
        problem.starts_with("cannot list the archive s3://plant/line 1: InvalidAccessKeyId: No (secret);"),
        "{problem}"
    );
    let request = server.join().unwrap();
    assert!(request.contains("prefix=line+1%2Freadings") && request.contains("/eu-central-1/s3/"), "{request}");
}

#[cfg(feature = "s3")]
#[test]
fn settings_that_make_no_sense_are_refused_by_key() {
    let base = serde_json::json!({
        "path": "s3://plant", "endpoint": "http://127.0.0.1:9", "access_key_id": "own", "secret_access_key": "own",
    });
    assert!(Archive::open(&settings(base.clone()), Path::new("unused")).is_ok());
    for (key, value) in [
        ("path", "gs://plant"),
        ("path", "s3:///prefix"),
        ("path", "s3://a b"),
        ("path", "s3://plant/../x"),
        ("path", ""),
        ("flush_interval", "0s"),
        ("retention", "6m"),
        ("endpoint", "127.0.0.1:9"),
        ("endpoint", "http://user:hunter2@127.0.0.1:9"),
        ("region", "eu central"),
        ("secret_access_key", "hunter2\n"),
    ] {
        let mut json = base.clone();
        json[key] = value.into();
        let error = Archive::open(&settings(json), Path::new("unused")).err().expect(value);
        assert!(error.key == key && !error.problem.contains("hunter2"), "{error}");
    }
    assert_eq!(settings(serde_json::json!({"access_key_id": "own"})).check().unwrap_err().key, "access_key_id");
}

#[test]
fn only_a_relative_folder_starts_at_the_settings_file() {
    for (path, anchored) in [("archive", "/etc/wearline/archive"), ("/data", "/data"), ("s3://plant/x", "s3://plant/x")]
    {
        let mut settings = ArchiveSettings::default().at(path);
        settings.anchor(Path::new("/etc/wearline"));
        assert_eq!(settings.path.as_deref(), Some(anchored));
    }
}

#[test]
fn the_compaction_interval_has_two_names() {
    for key in ["compaction_interval", "tidy_interval"] {
        assert_eq!(settings(serde_json::json!({key: "2m"})).tidy_interval, Span::from_minutes(2));
        let error = serde_json::from_value::<ArchiveSettings>(serde_json::json!({key: "0s"})).unwrap_err();
        assert!(error.to_string().starts_with("must be longer than zero"), "{error}");
    }
}

#[cfg(not(feature = "s3"))]
#[test]
fn an_s3_path_needs_the_s3_feature() {
    let error = Archive::open(&ArchiveSettings::default().at("s3://plant"), Path::new("unused")).err().unwrap();
    assert!(error.key == "path" && error.problem.contains("no S3 support"), "{error}");
}
