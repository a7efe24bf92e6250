use super::*;

const POST: &str = "POST /api/events HTTP/1.1\r\nHost: localhost\r\n";

#[test]
fn a_body_over_the_limit_is_refused_however_it_is_sent() {
    let server = TestServer::start("");
    let padded = |bytes: usize| READING.to_owned() + &" ".repeat(bytes - READING.len());
    let (status, text) = status_and_body(server.post("/api/events", &padded(TestServer::PAYLOAD_BYTES + 1)));
    assert!(status == 413 && text.contains("payload_bytes"), "{text}");
    let body = padded(2 * TestServer::PAYLOAD_BYTES);
    let chunked = format!("{POST}Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len());
    let mut status_line = [0; 12];
    server.send_raw(chunked).read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 413");
    assert!(server.logged().contains("payload_bytes") && !server.logged().contains("reading"));
    assert_eq!(status_and_body(server.post("/api/events", &padded(TestServer::PAYLOAD_BYTES))).0, 200);
}

#[test]
fn a_flood_of_bad_lines_gets_a_short_answer() {
    let server = TestServer::start("");
    let (_, text) = status_and_body(server.post("/api/events", &format!("{}{READING}", "{}\n".repeat(12_000))));
    let response: Value = serde_json::from_str(&text).unwrap();
    assert_eq!([&response["accepted"], &response["rejected"]], [1, 10_001]);
    assert_eq!(response["rejects"].as_array().unwrap().len(), 100);
    assert_eq!(server.log.records.lock().unwrap().len(), 10_002);
}

#[test]
fn a_client_that_stalls_is_dropped() {
    let server = TestServer::start("request_timeout = '200ms'");
    let silent = server.send_raw("");
    let half_a_head = server.send_raw(POST);
    let half_a_body = server.send_raw(format!("{POST}Content-Length: 500\r\n\r\n{READING}"));
    assert_eq!([silent, half_a_head].map(read_until_closed), ["", ""]);
    assert!(read_until_closed(half_a_body).starts_with("HTTP/1.1 408"));
    assert_eq!(server.logged(), "");
}

#[test]
fn an_idle_connection_is_evicted_for_a_new_one() {
    let server = TestServer::start("max_connections = 1\nrequest_timeout = '1h'");
    let idle = server.send_raw("");
    server.text("/healthz");
    assert_eq!(read_until_closed(idle), "");
}

#[test]
fn a_client_that_never_reads_its_answer_is_dropped() {
    let server = TestServer::start("request_timeout = '200ms'");
    // More than the sockets' buffers hold.
    server.publish(Projection { verdict: Some("x".repeat(1 << 20)), ..projection("m", None) });
    let request = "GET /api/machines/m HTTP/1.1\r\nHost: localhost\r\n\r\n";
    let mut stream = server.send_raw(request.repeat(100));
    let was_reset = (0..2_000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        stream.write_all(b"\r\n").is_err()
    });
    assert!(was_reset);
}
