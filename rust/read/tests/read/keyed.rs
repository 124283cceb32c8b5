use firesteel_cells::Expected;
use firesteel_read::{Declared, Objects, Options, Reader, survey};

use crate::{harness, header, refusal, rows, rows_with, sample, shown, strings};

#[test]
fn objects_that_share_a_line_are_all_read_and_a_broken_line_spoils_no_other() {
    let text = "// note\n{\"a\":1}{\"a\":2} {\"a\":3},\n{\"a\":4}{\"a\":\n{\"a\":5, } // five\n42\n";
    assert_eq!(rows("a.jsonl", text), ["1", "2", "3", "4", "invalid JSON: ∅", "5", "invalid JSON: ∅"]);
    let mut reader = Reader::new("a", Options::default());
    reader.push("{\"a\":1}".repeat(200_000).as_bytes());
    assert!(reader.chunk().unwrap().unwrap().parse().unwrap().len() > 1000, "they need no line end");
}

#[test]
fn an_indented_array_is_read_and_a_cut_one_fails() {
    let bytes = sample("indented.json");
    assert_eq!(header("a", &bytes).names(), ["answers", "bytes", "flow.flags", "flow.rate", "note"]);
    let read = harness::read("a", &bytes, &Options::default(), 7, 7).unwrap();
    let expected = ["∅|12.0|a,-|NaN|it's \"so\"", "[{\"ttl\":1}]|1.5|∅|∅|∅", "invalid JSON: ∅|∅|∅|∅|∅", "∅|7.0|∅|∅|∅"];
    assert_eq!(shown(&read), expected);
    assert_eq!(read[0].line, r#"{"bytes":12,"note":"it's \"so\"","flow":{"rate":"NaN","flags":["a",null]}}"#);
    assert!(refusal("a", &bytes[..bytes.len() - 3]).contains("ends too early"));
    assert_eq!(rows("a", "{\n  \"b\": 1,\n  \"a\": 2\n}\n{\n  \"b\": 3\n}\n"), ["1|2", "3|∅"]);
}

#[test]
fn a_survey_finds_late_keys_and_their_types() {
    let text = "{\"z\":1,\"flow\":{\"n\":2}}\n".repeat(20_000) + r#"{"z":0.5,"dns":{"b":1,"a":["x","y"]}}"#;
    let survey = Some(survey("a", text.as_bytes(), &Options::default()).unwrap());
    let read = rows_with("a", &text, &Options { survey, ..Options::default() });
    assert_eq!([&read[0], &read[20_000]], ["1.0|2|∅|∅", "0.5|∅|x,y|1"]);
}

#[test]
fn json_that_nests_too_deep_or_has_too_many_keys_is_refused() {
    assert!(refusal("a.json", "{\"a\":".repeat(5000)).contains("more than 32 levels"));
    let text: String = (0..5000).map(|row| format!("{{\"seen\":{{\"h{row}\":1}}}}\n")).collect();
    let endless = std::io::Read::chain(text.as_bytes(), std::io::repeat(b'\n'));
    assert!(survey("a", endless, &Options::default()).unwrap_err().0.contains("more than 4096 different keys"));
}

#[test]
fn only_lists_of_one_length_outside_a_log_are_features() {
    let has_features = |text: &[u8]| header("a", text).columns.iter().any(|c| c.declared.contains(&Declared::Features));
    assert!(has_features(b"{\"x\":[1,2]}\n{\"x\":[3,4.5]}") && has_features(b"{\"features\":[1]}"));
    assert!(!has_features(b"{\"x\":[1,2]}\n{\"x\":[3]}") && !has_features(b"{\"vlan\":[100]}"));
    assert!(!has_features(String::from_utf8(sample("eve.json")).unwrap().replace("00]", "00,7]").as_bytes()));
}

#[test]
fn a_file_may_lack_a_key_that_training_rows_lacked_and_a_stream_any() {
    let expected = Expected { columns: strings(&["a", "b", "c"]), optional: strings(&["c"]), width: None };
    for (end, names) in [(Reader::finish as fn(&mut Reader), "A,c"), (Reader::flush, "A,b,c")] {
        let mut reader = Reader::new("-", Options { expected: expected.clone(), ..Options::default() });
        reader.push(b"{\"A\":1}\n");
        end(&mut reader);
        assert_eq!(reader.header().unwrap().unwrap().names().join(","), names);
    }
}

#[test]
fn each_message_gives_one_row_and_the_closest_spelling_wins() {
    let messages = [r#"{"flow":{"Bytes":1},"note":"a","Note":"b"}"#, r#" {"flow.bytes":2}"#, "{}{}", "", "[1]"];
    let read = shown(&harness::rows_of(&Objects::new(&["flow.bytes", "note"]).parse(messages)));
    assert_eq!(read, ["1|a", "2|∅", "invalid JSON: ∅|∅", "invalid JSON: ∅|∅", "invalid JSON: ∅|∅"]);
}

#[test]
fn each_key_of_a_firewalls_line_is_a_column() {
    let bytes = sample("firewall.log");
    assert_eq!(header("fw.log", &bytes).names(), ["date", "srcip", "dstport", "action", "zone", "score", "SYN", "msg"]);
    let expected = [
        "2024-03-01|192.0.2.39|80|accept|guest \"net\"|5|∅|∅",
        "2024-03-01|∅|22|deny|∅|∅|true|port scan seen",
        "unbalanced quotes: ∅|∅|∅|∅|∅|∅|∅|∅",
    ];
    assert_eq!(rows("fw.log", &bytes)[..3], expected);
    assert_eq!(rows("fw.log", "a=1, b=x y, c=3\nc=4, a=5, b=6\n"), ["1|x y|3", "5|6|4"]);
}
