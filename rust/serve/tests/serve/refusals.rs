//! Bad requests and bad settings.

use firesteel_serve::{Server, Settings};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::json;

use crate::harness::*;

#[test]
fn a_bad_body_gets_400_with_its_cause_and_the_connection_goes_on() {
    let server = Running::of("flows");
    let mut client = server.connect();
    let misspelt = flow().to_string().replace("duration", "durtion");
    let deep = format!("{}1{}", "{\"a\":".repeat(50_000), "}".repeat(50_000));
    for (body, cause) in [
        (" ".into(), "the body is empty"),
        ("{\"dataframe_records\": [".into(), "no JSON object (EOF"),
        (format!("[{}]", flow()), "no JSON object"),
        (flow().to_string(), "exactly one of dataframe_records, dataframe_split"),
        (json!({ "dataframe_records": [], "inputs": [] }).to_string(), "and has dataframe_records, inputs"),
        (json!({ "dataframe_records": flow() }).to_string(), "dataframe_records must be a list of records"),
        (records(&[flow(), json!(7), json!(8)]), "row 2 cannot be scored"),
        (records(&[json!({})]), "has no values: the model needs duration"),
        (
            records(&[json!({ "uid": "C1", "ts": 1, "id.orig_h": "192.0.2.1", "proto": "tcp" })]),
            "has no column duration",
        ),
        (format!("{{\"dataframe_records\": [{misspelt}]}}"), "Did you mean durtion?"),
        (format!("{{\"dataframe_records\": [{}, {deep}]}}", flow()), "row 2 cannot be scored"),
        (json!({ "dataframe_split": { "columns": ["a"] } }).to_string(), "missing field `data`"),
        (
            json!({ "dataframe_split": { "columns": ["a", "b"], "data": [[1]] } }).to_string(),
            "row 1 has 1 value, for 2",
        ),
        (json!({ "dataframe_split": { "columns": ["bytes"], "data": [[1]] } }).to_string(), "has no column duration"),
        (json!({ "dataframe_split": { "columns": vec![0; 4097], "data": [] } }).to_string(), "more than 4096 columns"),
        (json!({ "inputs": { "a": [1], "b": [1, 2] } }).to_string(), "the column a has 1 value"),
        (json!({ "inputs": [flow()], "params": { "explian": true } }).to_string(), "unknown field `explian`"),
    ] {
        client.post(JSON, body).is(400, cause);
    }
    client.post(JSON, b"{\"inputs\": \"\xff\"}").is(400, "not UTF-8");
    client.post("text/csv", "bytes,proto\n1,tcp\n").is(400, "has no column duration");
    client.post("text/csv", text("flows/messy.csv") + "1,2\n").is(400, "row 81 cannot be scored (too few fields): 1,2");
    assert_eq!(client.metric("rows_total"), 0.0);
    assert_eq!(client.post(JSON, records(&[flow()])).predictions().len(), 1);
}

#[test]
fn another_path_method_or_type_is_named() {
    let server = Running::of("flows");
    assert!(["/ping", "/health", "/version"].iter().all(|path| server.connect().get(path).status == 200));
    server.connect().get("/predict").is(404, "POST rows to /invocations");
    server.connect().get("/invocations").is(405, "takes POST");
    server.connect().send("DELETE /ping HTTP/1.1\r\n\r\n").reply().is(405, "takes GET");
    server.connect().post("text/plain", "x").is(415, "'text/plain': set it to application/json or text/csv");
    server.connect().post("text/csv; charset=latin1", "x").is(415, "send UTF-8");
    server.connect().post("text/csv\r\nContent-Encoding: gzip", "x").is(415, "uncompressed");
    assert_eq!(server.connect().send("hello\r\n\r\n").reply().status, 400);
}

#[test]
fn no_damage_to_a_body_gets_a_server_error() {
    let server = Running::of("eve");
    let split = json!({ "dataframe_split": { "columns": ["flow", "é"], "data": [[{ "state": "new" }, "NaN"]] } });
    let bodies = [
        (JSON, records(&lines("eve/messy.json")[..2])),
        (JSON, split.to_string()),
        ("text/csv", "a,b\n1,\"2\"\n".into()),
    ];
    let pieces = prop::sample::select(vec![
        "",
        "\"",
        "\\",
        "{",
        "}",
        "[",
        "]",
        ",",
        ":",
        "\n",
        "NaN",
        "-Infinity",
        "é",
        "\\ud800",
    ]);
    let damage = prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, pieces), 1..4);
    let client = std::cell::RefCell::new(server.connect());
    let config = Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let outcome =
        TestRunner::new(config).run(&(prop::sample::select(bodies.to_vec()), damage), |((kind, body), damage)| {
            let mut body = body.into_bytes();
            for (at, cut, piece) in damage {
                let at = at.index(body.len() + 1);
                body.splice(at..body.len().min(at + cut), piece.bytes());
            }
            let reply = client.borrow_mut().post(kind, body);
            prop_assert!([200, 400].contains(&reply.status), "{reply:?}");
            prop_assert!(serde_json::from_str::<serde_json::Value>(&reply.body).is_ok());
            Ok(())
        });
    outcome.unwrap();
}

#[test]
fn a_token_guards_everything_but_the_probes() {
    let server = Running::new(Settings { token: Some("open-sesame\n".into()), ..settings(stored("flows")) });
    let post = |authorization: &str| {
        server.connect().post(&format!("{JSON}\r\nAuthorization: {authorization}"), records(&[flow()]))
    };
    server.post(records(&[flow()])).is(401, "has no token");
    server.connect().get("/metrics").is(401, "has no token");
    for wrong in ["Bearer open-sesamE", "Bearer open-", "Bearer open-sesame2", "Basic b3Blbi1zZXNhbWU6"] {
        post(wrong).is(401, "the token is wrong");
    }
    // The last is `any:open-sesame`.
    for right in ["Bearer open-sesame", "bearer open-sesame", "Basic YW55Om9wZW4tc2VzYW1l"] {
        assert_eq!(post(right).predictions().len(), 1);
    }
    assert_eq!(server.connect().get("/ping").status, 200);
}

#[test]
fn what_cannot_be_served_is_refused_at_the_start() {
    let refusal = |settings| Server::bind(settings).err().expect("the server started");
    for token in [None, Some(" ".into())] {
        let open = Settings { address: ([0, 0, 0, 0], 0).into(), token, ..settings(stored("nothing")) };
        assert!(refusal(open).contains("needs a token: set FIRESTEEL_TOKEN"));
    }
    let first = Running::of("flows");
    assert!(refusal(Settings { address: first.address, ..settings(stored("flows")) }).contains("another --port"));
    assert!(refusal(settings(stored("nothing"))).contains("there is no model in"));
    assert!(refusal(settings(stored("../1/text"))).contains("classifies text"));
    assert!(refusal(Settings { explain: true, ..settings(stored("../1/columns")) }).contains("train it again"));
}
