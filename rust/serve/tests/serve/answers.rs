//! What the server answers, against what the released `predict` wrote.

use firesteel_serve::Settings;
use serde_json::{Value, json};

use crate::harness::*;

#[track_caller]
fn assert_agree(found: &[Value], released: &[Value]) {
    assert_eq!(found.len(), released.len());
    for (row, (found, released)) in found.iter().zip(released).enumerate() {
        let apart = found["probability"].as_f64().unwrap() - released["probability"].as_f64().unwrap();
        assert!(found["prediction"] == released["prediction"] && apart.abs() < 1e-4, "row {row}: {found}, {released}");
    }
}

/// The rows of a CSV file without quotes.
fn objects(name: &str) -> Vec<Value> {
    let all = text(name);
    let (header, rows) = all.split_once('\n').unwrap();
    rows.lines().map(|row| header.split(',').zip(row.split(',')).collect()).collect()
}

#[test]
fn messy_csv_gets_the_answers_and_the_reasons_of_predict() {
    let server = Running::new(Settings { explain: true, ..settings(stored("flows")) });
    let found = server.connect().post("text/csv; charset=UTF-8", text("flows/messy.csv")).predictions();
    let released = lines("flows/scored.jsonl");
    assert_agree(&found, &released);
    let leading = |row: &Value| ["column", "value"].map(|key| row["explanation"][0][key].clone());
    assert!(found.iter().map(leading).eq(released.iter().map(leading)));
    assert!(found[0].as_object().unwrap().keys().eq(["prediction", "probability", "explanation", "score"]));
}

#[test]
fn a_sensors_records_get_the_same_answers_together_and_one_by_one() {
    for kind in ["zeek", "eve"] {
        let (server, released) = (Running::of(kind), lines(&format!("{kind}/scored.jsonl")));
        let (written, mut client) = (text(&format!("{kind}/messy.json")), server.connect());
        let mut post = |rows: &str| client.post(JSON, format!("{{\"dataframe_records\": [{rows}]}}")).predictions();
        assert_agree(&post(&written.trim().replace('\n', ",\n")), &released);
        assert_agree(&written.lines().flat_map(post).collect::<Vec<_>>(), &released);
    }
}

#[test]
fn every_form_of_the_protocol_gives_the_same_answer() {
    let (server, flow) = (Running::of("flows"), flow());
    let wanted = server.post(records(std::slice::from_ref(&flow))).predictions();
    assert_agree(&wanted, &lines("flows/scored.jsonl")[..1]);
    let (names, values): (Vec<&String>, Vec<&Value>) = flow.as_object().unwrap().iter().unzip();
    let (shouted, reversed): (Vec<String>, Vec<&&Value>) =
        names.iter().map(|name| name.to_uppercase()).zip(&values).rev().unzip();
    let columns: Value = names.iter().zip(&values).map(|(name, value)| (*name, json!([value]))).collect();
    for body in [
        json!({ "dataframe_split": { "index": [7], "columns": shouted, "data": [reversed] }, "params": null }),
        json!({ "dataframe_split": { "data": [values] } }),
        json!({ "inputs": [flow] }),
        json!({ "inputs": columns }),
        json!({ "instances": [values] }),
    ] {
        assert_eq!(server.post(format!("{body:#}")).predictions(), wanted, "{body}");
    }
    assert_eq!(server.post(records(&[])).predictions(), [] as [Value; 0]);
}

#[test]
fn pythons_nan_and_infinity_are_a_missing_and_a_large_value_except_within_text() {
    let server = Running::of("flows");
    let answer = |duration: &str, state: &str| {
        let row = flow().to_string().replace("0.001", duration).replace("Half open", state);
        server.post(format!("{{\"dataframe_records\": [{row}], \"params\": {{\"explain\": true}}}}")).predictions()
    };
    assert_eq!(answer("NaN", "Reset"), answer("null", "Reset"));
    assert_eq!(answer("Infinity", "Reset")[0]["score"], answer("1e39", "Reset")[0]["score"]);
    assert_eq!(answer("-Infinity", "Reset")[0]["score"], answer("-1e39", "Reset")[0]["score"]);
    assert_ne!(answer("NaN", "Reset"), answer("0", "Reset"));
    let reasons = answer(r#""a\" NaN""#, "Half open")[0]["explanation"].clone();
    assert!(reasons.as_array().unwrap().iter().any(|reason| reason["value"] == "a\" NaN"), "{reasons}");
}

#[test]
fn a_regressor_answers_with_its_number_alone() {
    let found = Running::of("").post(records(&[json!({ "area": 50.2, "town": "t0" })])).predictions();
    assert!((found[0]["prediction"].as_f64().unwrap() - 245_780.25).abs() < 1.0);
    assert_eq!(found[0].as_object().unwrap().len(), 1);
}

#[test]
fn windows_go_on_over_requests_and_reloads_and_a_refused_request_leaves_no_trace() {
    let (server, later) = (Running::of("window"), objects("window/later.csv"));
    let released = objects("window/later-scored.csv").into_iter().map(|row| {
        json!({ "prediction": row["prediction"], "probability": row["probability"].as_str().unwrap().parse::<f64>().unwrap() })
    });
    let released: Vec<_> = released.collect();
    let earlier: Vec<_> = objects("window/earlier.csv").into_iter().rev().collect();
    server.post(records(&earlier)).predictions();
    let timeless = json!({ "host": "h0", "seen": "soon", "bytes": 1, "proto": "tcp" });
    server.post(records(&[later[19].clone(), timeless])).is(400, "row 2 cannot be scored (unreadable time");

    let alone = json!({ "dataframe_records": ([&earlier[..], &later].concat()), "params": { "history": false } });
    assert_agree(&server.post(alone.to_string()).predictions()[earlier.len()..], &released);
    server.control.reload();
    eventually("the reload", || server.metric("reloads_total{outcome=\"loaded\"}") == 1.0);
    let found: Vec<_> = later.chunks(1).flat_map(|row| server.post(records(row)).predictions()).collect();
    assert_agree(&found, &released);
}

#[test]
fn metrics_count_requests_rows_and_classes_and_show_drift() {
    let folder = install("flows", "metrics");
    edit_card(&folder, |card| card["classes"][1] = "d\"o\\s\n".into());
    let server = Running::new(settings(folder));
    assert_eq!(server.metric("predictions_total{class=\"scan\"}"), 0.0);
    server.post(records(&vec![flow(); 200])).predictions();
    server.post("{}").is(400, "no keys");
    for (name, value) in [
        ("requests_total{code=\"200\"}", 1.0),
        ("requests_total{code=\"400\"}", 1.0),
        ("request_duration_seconds_bucket{le=\"+Inf\"}", 2.0),
        ("request_duration_seconds_count", 2.0),
        ("rows_total", 200.0),
        ("alarms_total", 200.0),
        (r#"predictions_total{class="d\"o\\s\n"}"#, 200.0),
    ] {
        assert_eq!(server.metric(name), value, "{name}");
    }
    assert!(server.metric("drift{column=\"bytes\"}") > 1.0);
}
