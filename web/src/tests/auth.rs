use super::*;

const TOKEN: &str = "s3cret:token";
const PROTECTED_PATHS: &str = "/ /alerts /machine?name=m /record /entries /rejects /unmatched /style.css /live.js /metrics \
    /api/alerts /api/machines /api/machines/m /api/detail/m /api/rejects /api/unmatched /api/schedule.csv \
    /api/schedule.ics /notices /api/notices";

fn with_token() -> TestServer {
    let server = TestServer::start(&format!("token = '{TOKEN}'"));
    server.publish(projection("m", Some(1)));
    server
}

#[test]
fn with_a_token_every_route_but_health_needs_it() {
    let server = with_token();
    for path in PROTECTED_PATHS.split(' ') {
        let get = || server.get(path);
        for refused in [get(), get().bearer_auth(&TOKEN[1..]), get().bearer_auth(""), get().basic_auth(TOKEN, Some(""))]
        {
            assert_eq!(status_and_body(refused).0, 401, "{path}");
        }
        for accepted in [get().bearer_auth(TOKEN), get().basic_auth("anyone", Some(TOKEN))] {
            let (status, text) = status_and_body(accepted);
            assert!(status == 200 && !text.contains("s3cret"), "{path}");
        }
    }
    assert_eq!(
        ["/api/events", "/record", "/entries"].map(|path| status_and_body(server.post(path, READING)).0),
        [401; 3]
    );
    for path in ["/api/quarantine/release", "/api/quarantine/reset"] {
        assert_eq!(status_and_body(server.post(path, r#"{"machines":["m"]}"#)).0, 401);
    }
    assert_eq!(server.logged(), "");
    server.text("/healthz");
    assert_eq!(server.text("/readyz/http"), r#"{"ready":true}"#);
}

#[test]
fn readiness_hides_its_problems_without_the_token() {
    let server = with_token();
    server.health.set_unhealthy("source mqtt", "the broker is away");
    assert_eq!(status_and_body(server.get("/readyz")), (503, r#"{"ready":false}"#.to_owned()));
    assert!(status_and_body(server.get("/readyz").bearer_auth(TOKEN)).1.contains("the broker is away"));
}

#[test]
fn the_calendar_key_gives_access_to_the_calendar_only() {
    let server = with_token();
    let page = status_and_body(server.get("/").bearer_auth(TOKEN)).1;
    let key = page.split_once("api/schedule.ics?key=").unwrap().1.split('"').next().unwrap();
    assert!(server.text(&format!("/api/schedule.ics?key={key}")).contains("m: replace belt"));
    assert_eq!(status_and_body(server.get(&format!("/api/schedule.ics?key={}", &key[1..]))).0, 401);
    assert_eq!(status_and_body(server.get(&format!("/api/machines?key={key}"))).0, 401);
    assert_eq!(status_and_body(server.get("/api/machines").bearer_auth(key)).0, 401);
}

#[test]
fn another_site_can_neither_read_nor_post() {
    let server = TestServer::start("");
    let foreign = [
        ("origin", "http://other.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
    ];
    for (name, value) in foreign {
        assert_eq!(status_and_body(server.get("/api/machines").header(name, value)).0, 403, "{value}");
        let post = server.post("/api/events", READING).header("sec-fetch-dest", "document");
        assert_eq!(status_and_body(post.header(name, value)).0, 403, "{value}");
    }
    assert_eq!(server.logged(), "");

    let own = server.post("/api/events", READING).header("origin", format!("http://{}", server.address));
    assert_eq!(status_and_body(own).0, 200);
    let link = server.get("/").header("sec-fetch-site", "cross-site").header("sec-fetch-dest", "document");
    let response = link.send().unwrap();
    assert_eq!(response.status(), 200);
    assert!(response.headers()["content-security-policy"].to_str().unwrap().contains("frame-ancestors 'none'"));
}

#[test]
fn with_no_token_only_known_host_names_are_answered() {
    let server = TestServer::start("allowed_hosts = ['wearline.example']");
    let status = |host| status_and_body(server.get("/api/machines").header("host", host)).0;
    assert_eq!(["localhost:80", "[::1]:80", "127.0.0.1", "Wearline.example:8080"].map(status), [200; 4]);
    assert_eq!(["other.example", "localhost.other.example", "127.0.0.1.other.example:80"].map(status), [403; 3]);
}
