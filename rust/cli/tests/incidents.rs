//! `incidents`, and `predict` with host features, as users run them.

#[allow(dead_code)]
#[path = "predict/harness.rs"]
mod harness;

use firesteel_score::Model;
use harness::{Folder, answers, objects};
use serde_json::{Value, json};

const HEADER: &str = "ts,id.orig_h,id.orig_p,id.resp_h,id.resp_p,proto,service,duration,orig_bytes,resp_bytes,\
                      conn_state,local_orig,history,orig_pkts\n";

/// The harness has a function for `predict` alone.
const INCIDENTS: &str = r#""$0" incidents"#;

/// The stored model takes such a row for an attack.
fn probe(second: u32, source: &str, target: u32) -> String {
    format!("{},{source},46344,198.51.100.{target},22,tcp,,,,,S0,F,S,1\n", 1_700_000_000 + second)
}

fn sweep(source: &str, targets: u32) -> String {
    (0..targets).map(|target| probe(target, source, target)).collect()
}

fn sources(incidents: &[Value]) -> Vec<(&str, u64)> {
    let each = incidents.iter().map(|it| it["source"]["address"].as_str().zip(it["firesteel"]["count"].as_u64()));
    each.map(Option::unwrap).collect()
}

fn folder(name: &str) -> Folder {
    let folder = Folder::new(name);
    folder.append("flows.csv", &[HEADER, &sweep("192.0.2.1", 20), &sweep("192.0.2.2", 90), &probe(0, "a", 1)].concat());
    folder
}

/// The model `hosts` is `zeek`, but reads `source_flows_1m` in place of `orig_pkts`.
fn add_model_with_host_features(folder: &Folder) {
    let card = folder.read("zeek/model/model.json").replace("orig_pkts", "source_flows_1m");
    let mut card: Value = serde_json::from_str(&card).unwrap();
    let columns = json!({"time": ["ts"], "source": ["id.orig_h"], "destination": ["id.resp_h"]});
    card["encoder"]["source"]["hosts"] =
        json!({"version": 1, "horizons_seconds": [10, 60, 600], "memory_seconds": 3600, "columns": columns});
    folder.append("hosts/model/model.json", &card.to_string());
    folder.run("cp zeek/model/weights.safetensors hosts/model").assert_says(0, "");
    assert!(Model::load(&folder.0.join("hosts")).unwrap().has_history());

    card["encoder"]["source"]["hosts"]["version"] = 2.into();
    folder.append("later/model/model.json", &card.to_string());
    folder.run("cp zeek/model/weights.safetensors later/model").assert_says(0, "");
}

#[test]
fn a_file_and_a_pipe_give_the_same_incidents_with_the_worst_first() {
    let folder = folder("incidents");
    let outcome = folder.run(&format!("{INCIDENTS} --model zeek --input flows.csv --output found.jsonl"));
    outcome.assert_says(0, "2 incidents, with 110 alarms; 1 alarm too scattered");
    let found = folder.objects("found.jsonl");
    assert_eq!(sources(&found), [("192.0.2.2", 90), ("192.0.2.1", 20)]);
    assert_eq!(found[0]["event"]["end"], "2023-11-14T22:14:49.000Z");
    assert_eq!(found[0]["firesteel"]["flows"][0]["id.resp_h"], "198.51.100.0");
    assert!(found[0]["firesteel"]["reasons"][0]["column"].is_string());

    let piped = objects(&folder.run(&format!("cat flows.csv | {INCIDENTS} --model zeek --input - --output -")).printed);
    let closed = Vec::from_iter(piped.into_iter().filter(|line| line["firesteel"]["status"] == "closed"));
    assert_eq!(sources(&closed), sources(&found));
    assert!(!folder.has_partial_files());
}

#[test]
fn a_live_pipe_tells_of_an_incident_while_it_goes_on() {
    let folder = Folder::new("live-incidents");
    let mut running = folder.start(&format!("exec {INCIDENTS} --model zeek --input - --output -"));
    running.send(&[HEADER, &sweep("192.0.2.1", 20)].concat());
    let open = running.answer();
    let (code, rest) = running.end(None);
    let last = objects(&rest).pop().unwrap();
    assert_eq!((code, &open["event"]["id"]), (Some(0), &last["event"]["id"]));
    assert_eq!([&open["firesteel"]["status"], &last["firesteel"]["status"]], ["open", "closed"]);
}

#[test]
fn a_follower_goes_on_with_its_incident_after_a_restart() {
    let folder = Folder::new("followed-incidents");
    let command = format!("exec {INCIDENTS} --model zeek --input flows.csv --output found.jsonl --follow");
    folder.append("flows.csv", HEADER);
    for count in [20, 40] {
        folder.append("flows.csv", &sweep("192.0.2.1", 20));
        let running = folder.start(&command);
        assert!(harness::soon(|| folder.read("found.jsonl").contains(&format!("attack: {count} alarms"))));
        assert_eq!(running.end(Some(libc::SIGTERM)).0, Some(0));
    }
    let found = folder.objects("found.jsonl");
    assert!(found.iter().all(|line| line["event"]["id"] == found[0]["event"]["id"]));
}

#[test]
fn the_allow_list_is_a_text_or_a_file() {
    let folder = folder("allowed");
    folder.append("allowed.txt", "# Our scanner.\n192.0.2.2\n");
    let run = |list| folder.run(&format!("{INCIDENTS} --model zeek --input flows.csv --output - --allow {list}"));
    assert_eq!(sources(&objects(&run("allowed.txt").printed)), [("192.0.2.1", 20)]);
    run("22").assert_says(0, "111 alarms allowed");
    run("alowed.txt").assert_says(1, "\"alowed.txt\" is no file, network or port");
}

#[test]
fn columns_of_unusual_names_are_asked_for_and_the_port_is_still_found() {
    let folder = Folder::new("named-columns");
    let header = HEADER.replace("ts,id.orig_h", "seen,who").replace("id.resp_h", "whom");
    folder.append("flows.csv", &[header, sweep("192.0.2.1", 20)].concat());
    let command = format!("{INCIDENTS} --model zeek --input flows.csv --output -");
    folder.run(&command).assert_says(1, "set data_source.hosts.time and data_source.hosts.source and");
    let named = "data_source.hosts.time=seen data_source.hosts.source=who data_source.hosts.destination=whom";
    let outcome = folder.run(&format!("{command} {named}"));
    outcome.assert_says(0, "1 incident");
    assert_eq!(objects(&outcome.printed)[0]["destination"]["port"], 22);
}

#[test]
fn a_row_without_a_time_is_reported_and_addresses_are_tidied() {
    let folder = Folder::new("odd-rows");
    let untimed = probe(0, "192.0.2.1", 1).replace("1700000000", "");
    folder.append("flows.csv", &[HEADER, &sweep("192.0.2.1(CH)", 200), &sweep("", 20), &untimed].concat());
    let outcome = folder.run(&format!("{INCIDENTS} --model zeek --input flows.csv --output -"));
    outcome.assert_says(0, "unreadable time");
    assert_eq!(sources(&objects(&outcome.printed)), [("192.0.2.1", 200), ("unknown", 20)]);
}

#[test]
fn the_page_has_the_worst_first_and_no_markup_from_the_input() {
    let folder = folder("incidents-page");
    folder.append("flows.csv", &sweep("<script>&", 40).replace("198.51.100.", "<img src=x>").replace("S0", "<svg>"));
    let run = |more| folder.run(&format!("{INCIDENTS} --model zeek --input flows.csv --output {more}"));
    run("found.html").assert_says(0, "3 incidents");
    let page = folder.read("found.html");
    assert!(["<script", "<img", "<svg>", "NaN"].iter().all(|markup| !page.contains(markup)), "{page}");
    for before in ["<bdi>", "attack from "] {
        let places = ["192.0.2.2", "&lt;script&gt;&amp;", "192.0.2.1"].map(|it| page.find(&[before, it].concat()));
        assert!(places[0].is_some() && places.is_sorted(), "{places:?}");
    }
    run("none.html --allow 22").assert_says(0, "0 incidents");
    assert!(folder.read("none.html").contains("There is no incident."));
    run("live.html --follow").assert_says(1, "a page cannot follow a log");
    run("found.csv").assert_says(1, "end --output in .jsonl or .html");
}

#[test]
fn a_file_in_any_order_has_the_host_features_of_a_stream_in_the_order_of_time() {
    let folder = Folder::new("host-features");
    add_model_with_host_features(&folder);
    // More than may wait in memory for their chunks, by more than one packing of features.
    const ROWS: usize = 180_000;
    let row = |row: usize| probe(row as u32, &format!("192.0.2.{}", row * row % 1009 % 13), 1);
    folder.append("sorted.csv", &(HEADER.to_owned() + &String::from_iter((0..ROWS).map(row))));
    let streamed =
        answers(&objects(&folder.run("cat sorted.csv | predict --model hosts --input - --output -").printed));
    assert!(streamed.iter().any(|answer| answer != &streamed[0]));

    for (name, span) in [("nearly-sorted.csv", 9000), ("shuffled.csv", ROWS)] {
        let order = Vec::from_iter((0..ROWS).map(|at| at - at % span + at * 7919 % span));
        folder.append(name, &(HEADER.to_owned() + &String::from_iter(order.iter().copied().map(row))));
        let of_file = answers(&folder.scored(&format!("predict --model hosts --input {name}")));
        assert_eq!(of_file.len(), ROWS);
        for (answer, row) in of_file.iter().zip(order) {
            assert!(harness::agree(&answer[2], &streamed[row][2]), "{name}, {row}: {answer:?} {:?}", streamed[row]);
        }
    }
    let late = folder.run("head -99 shuffled.csv | predict --model hosts --input - --output -");
    late.assert_says(0, "came after a later row of the same source");
    folder.run("predict --model later --input sorted.csv --output -").assert_says(1, "of a later release");
}

#[test]
fn a_model_with_host_features_makes_incidents() {
    let folder = folder("host-incidents");
    add_model_with_host_features(&folder);
    folder.run(&format!("{INCIDENTS} --model hosts --input flows.csv --output -")).assert_says(0, "2 incidents");
}
