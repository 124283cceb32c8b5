//! What the commands' own tests do not reach: the bound on histories, and odd JSON.

use std::path::Path;
use std::sync::Arc;

use firesteel_cells::{Records, Value};
use firesteel_score::{Format, History, Model, Scorer, Writer};
use serde_json::json;

fn model(run: &str) -> Arc<Model> {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scala/app/src/test/formats/2");
    Arc::new(Model::load(&stored.join(run)).unwrap())
}

#[test]
fn a_bounded_history_forgets_silent_keys_and_keeps_busy_ones() {
    let model = model("window");
    let mut scorer = Scorer::new(model.clone(), &["host", "seen", "bytes", "proto"], false).unwrap();
    let (mut bounded, mut roomy) = (History::within(&model, 4000), History::new(&model));
    let mut both = |host: &str, time: i64| {
        let mut records = Records::new(4);
        let values = [Value::Text(host), Value::Whole(time), Value::Whole(time * 37 % 900), Value::Text("tcp")];
        values.into_iter().for_each(|value| records.push(value));
        records.end_row_with(None, None);
        [&mut bounded, &mut roomy].map(|history| scorer.score_after(history, &mut records).unwrap().outputs)
    };
    both("silent", 0);
    for time in 1..500 {
        both(&format!("passing {time}"), time);
        let [bounded, roomy] = both("busy", time);
        assert_eq!(bounded, roomy);
    }
    let [forgotten, remembered] = both("silent", 500);
    assert_ne!(forgotten, remembered);
    let stored = [&bounded, &roomy].map(|history| serde_json::to_vec(history).unwrap().len());
    assert!(stored[0] < 4000 && stored[1] > 40_000, "{stored:?}");
    assert_eq!((bounded.notices().len(), roomy.notices().len()), (1, 0));
}

#[test]
fn any_text_beside_an_answer_is_one_line_of_json_that_keeps_its_values() {
    let writer = Writer::new(&model("eve"), Format::JsonLines, &[], false);
    let written = |text: &str| {
        let mut out = Vec::new();
        writer.beside(text, None, &mut out);
        assert!(!out.contains(&b'\n'), "{text}");
        let mut object: serde_json::Map<_, _> = serde_json::from_slice(&out).expect(text);
        assert!(["prediction", "probability", "score"].iter().all(|key| object.remove(*key).unwrap().is_null()));
        serde_json::Value::Object(object)
    };
    let whole = json!({"a\"}": "it's, \\", "é": {"b": [1, {"c": "]"}], "score": 2}, "e": {}, "": null});
    let pretty = format!("{whole:#}");
    assert_eq!(written(&pretty), whole);
    assert_eq!(written("{'a': NaN, \"Score\": 1,}"), json!({"a": "NaN", "input_Score": 1}));
    for (at, letter) in pretty.char_indices() {
        assert_eq!(written(&pretty[..at]), json!({"line": pretty[..at]}));
        for other in ["", "\"", "'", "\\", "{", "}", ",", ":", "é"] {
            written(&[&pretty[..at], other, &pretty[at + letter.len_utf8()..]].concat());
        }
    }
}
