//! Large requests, many connections and slow clients.

use std::io::Write;
use std::time::Duration;

use firesteel_serve::Limits;
use serde_json::json;

use crate::harness::*;

const BRIEF: Duration = Duration::from_secs(1);

#[test]
fn a_body_past_the_limit_is_refused_whether_or_not_it_declares_its_length() {
    let body = records(&[flow()]);
    let server = Running::within(Limits { body_bytes: body.len(), ..Limits::default() });
    let chunked = |body: &str| {
        let head = head(JSON, 0).replace("Content-Length: 0", "Transfer-Encoding: chunked");
        let (first, rest) = body.split_at(9);
        server.connect().send(format!("{head}9\r\n{first}\r\n{:x}\r\n{rest}\r\n0\r\n\r\n", rest.len())).reply()
    };
    assert_eq!(server.post(&body).predictions(), chunked(&body).predictions());
    chunked(&format!("{body} ")).is(413, "the body has more than");
    server.connect().send(head(JSON, 1 << 40)).reply().is(413, "several requests");
    // A client that sends it all before it reads must still get to see why.
    server.post(vec![b' '; 20 << 20]).is(413, "the body has more than");
}

#[test]
fn a_head_past_the_limit_is_refused() {
    let padding = "x".repeat(Limits::default().head_bytes);
    let request = format!("GET /ping HTTP/1.1\r\nPadding: {padding}{padding}\r\n\r\n");
    assert_eq!(Running::of("flows").connect().send(request).reply().status, 431);
}

#[test]
fn rows_and_values_are_counted_before_they_are_parsed() {
    let server = Running::within(Limits { rows: 80, values: 1000, ..Limits::default() });
    let csv = text("flows/messy.csv");
    assert_eq!(server.post(records(&vec![flow(); 80])).predictions().len(), 80);
    assert_eq!(server.connect().post("text/csv", &csv).predictions().len(), 80);
    server.post(records(&vec![json!({}); 81])).is(413, "81 rows, and with 9 columns the limit is 80 rows");
    server.post(json!({ "dataframe_split": { "data": vec![[0]; 81] } }).to_string()).is(413, "81 rows");
    server.connect().post("text/csv", csv.clone() + "1\n").is(413, "81 rows");
    server.connect().post("text/csv", csv.replace('\n', ",a,b,c,d,e,f,g,h,i,j,k\n")).is(413, "with 20 columns");
}

#[test]
fn a_connection_past_the_limit_gets_503_until_another_ends() {
    let server = Running::within(Limits { connections: 2, ..Limits::default() });
    let (mut first, mut second) = (server.connect(), server.connect());
    assert_eq!((first.get("/ping").status, second.get("/ping").status), (200, 200));
    let refused = server.post(records(&[flow()]));
    refused.is(503, "2 connections are open");
    assert!(refused.head.contains("retry-after: 1"));
    assert_eq!(first.metric("refused_connections_total"), 1.0);
    drop(second);
    eventually("room", || server.connect().get("/ping").status == 200);
}

#[test]
fn bodies_together_cannot_fill_more_than_the_memory_for_them() {
    let server = Running::within(Limits { held_bytes: 10_000, ..Limits::default() });
    let (mut slow, body) = (server.connect(), records(&[flow()]));
    // One of the two is refused, and the slow one then begins again.
    eventually("the memory to fill", || {
        slow = server.connect();
        slow.send(head(JSON, 10_000)).send([b' '; 9_990]);
        (0..50).any(|_| server.post(&body).status == 503)
    });
    drop(slow);
    eventually("the memory to be free", || server.post(&body).status == 200);
}

#[test]
fn a_client_that_is_silent_or_trickles_is_dropped_while_others_are_served() {
    let server = Running::within(Limits { head_time: BRIEF, body_time: BRIEF, ..Limits::default() });
    let (mut silent, mut in_head, mut in_body) = (server.connect(), server.connect(), server.connect());
    in_head.send("POST /invocations HTTP/1.1\r\nPadding: ");
    in_body.send(head(JSON, 1 << 20));
    let mut trickling = [&in_head, &in_body].map(|client| client.0.get_ref().try_clone().unwrap());
    std::thread::spawn(move || {
        while trickling.iter_mut().filter_map(|stream| stream.write_all(b" ").ok()).count() > 0 {
            std::thread::sleep(BRIEF / 20);
        }
    });
    in_body.reply().is(408, "did not arrive within");
    assert!(silent.rest().is_empty() && in_head.rest().is_empty());
    eventually("an answer", || server.post(records(&[flow()])).status == 200);
}

#[test]
fn a_client_that_does_not_take_its_answer_is_dropped() {
    // An answer that no socket's buffer holds.
    let folder = install("flows", "long-answer");
    edit_card(&folder, |card| card["classes"][1] = "d".repeat(1 << 20).into());
    let limits = Limits { body_time: BRIEF, head_time: 2 * PATIENCE, ..Limits::default() };
    let server = Running::new(firesteel_serve::Settings { limits, ..settings(folder) });
    let (mut deaf, mut watcher, body) = (server.connect(), server.connect(), records(&vec![flow(); 40]));
    deaf.send(head(JSON, body.len()) + &body);
    eventually("its answer", || watcher.metric("rows_total") == 40.0);
    eventually("its end", || watcher.metric("connections") == 1.0);
    assert!(deaf.rest().len() < 40 << 20);
}
