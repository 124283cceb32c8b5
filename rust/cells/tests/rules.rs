//! The rules against what the released ones gave, and their properties.

use firesteel_cells::batch::{Builder, MISSING, WORD};
use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Cell, Records, Rules, Source, Value, Vector, Version, java, names, times, wire};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

fn bits(cell: Cell) -> i32 {
    match cell {
        Cell::Missing => MISSING,
        Cell::Word => WORD,
        Cell::Number(number) => Cell::narrow(number).to_bits(),
    }
    .cast_signed()
}

/// The pattern of java.time also took a signed year and two offsets, and dropped a time whose minutes had a fraction.
fn is_no_time(text: &str) -> bool {
    let has_fraction_of_minutes = text.split_once('.').is_some_and(|(before, _)| before.matches(':').count() == 1);
    has_fraction_of_minutes || text.ends_with("ZZ") || text.ends_with(":00+0100") || text.starts_with(['+', '-'])
}

/// Each line has a text and what the Scala of commit d939e5b made of it, with numbers as their bits.
#[test]
fn messy_values_have_the_bits_that_stored_models_expect() {
    let [first, second, third] =
        [Version::First, Version::Second, Version::Third].map(|version| Rules::new(version, &["-999", "Unknown"]));
    let wide = |number: Option<f64>| number.map(|number| number.to_bits().cast_signed());
    let mut wrong = Vec::new();
    for line in include_str!("recorded/values.jsonl").lines() {
        let recorded: serde_json::Value = serde_json::from_str(line).unwrap();
        let text = recorded["text"].as_str().unwrap();
        let value = Value::Text(text);
        let found = json!({
            "cell1": bits(first.cell(value)),
            "cell2": bits(second.cell(value)),
            "word1": first.word(text),
            "word2": second.word(text),
            "label": second.label(value),
            "tidy": names::tidy(text),
            "key": names::key(text),
            "point": wide(numbers::parse(text, Mark::Point)),
            "comma": wide(numbers::parse(text, Mark::Comma)),
            "both": wide(numbers::parse(text, Mark::Both)),
            "seconds": wide(times::seconds(value)),
        });
        for (rule, found) in found.as_object().unwrap().iter().filter(|(rule, found)| recorded[rule] != **found) {
            if !(rule == "seconds" && found.is_null() && recorded["point"].is_null() && is_no_time(text)) {
                wrong.push(format!("{rule} of {text:?} is {found}, and was {}", recorded[rule]));
            }
        }
        assert_eq!(third.cell(value), second.cell(value), "{text:?}");
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn numbers_are_spelt_as_java_spells_them() {
    let doubles = [80.0, -0.0, 0.001, 0.00099, 1234567.5, 1e7, -1.5e300, f64::NEG_INFINITY];
    let spelt = ["80.0", "-0.0", "0.001", "9.9E-4", "1234567.5", "1.0E7", "-1.5E300", "-Infinity"];
    assert_eq!(doubles.map(java::number), spelt);
    assert_eq!(java::number(0.1f32), "0.1");
}

#[test]
fn only_the_third_rules_tell_large_categories_apart() {
    let codes = |rules: u32| {
        let categories = json!({"id": {"values": ["100000000", "100000001", "9007199254740993"], "unknown": -1}});
        let stored = json!({"features": "columns", "names": ["id"], "rules": rules, "categories": categories});
        let source = Source::of_encoder(&json!({"columns": 1, "source": stored})).unwrap();
        [Value::Whole(100_000_000), Value::Real(100_000_001.0), Value::Text("1e8"), Value::Text("9007199254740992")]
            .map(|value| source.raw(0, value))
    };
    assert_eq!(codes(2), [1.0, 1.0, 1.0, 2.0]);
    assert_eq!(codes(3), [0.0, 1.0, 0.0, -1.0]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_typed_value_and_its_text_are_one_cell(whole: i64, real: f64, single: f32, truth: bool) {
        let rules = Rules::plain(Version::LATEST);
        for value in [Value::Whole(whole), Value::Real(real), Value::Single(single), Value::Truth(truth)] {
            prop_assert_eq!(bits(rules.cell(value)), bits(rules.cell(Value::Text(&value.text().unwrap()))));
        }
    }

    #[test]
    fn any_text_has_a_cell_and_a_label_names_itself(text in "[-+0-9.,eE %$()xT:/ a-fé１−\u{a0}\u{feff}]{0,14}") {
        let rules = Rules::plain(Version::LATEST);
        prop_assert!(!matches!(rules.cell(Value::Text(&text)), Cell::Number(number) if number.is_nan()));
        prop_assert!(!times::seconds(Value::Text(&text)).is_some_and(f64::is_nan));
        if let Some(label) = rules.label(Value::Text(&text)) {
            prop_assert_eq!(rules.label(Value::Text(&label)), Some(label.clone()));
        }
    }

    #[test]
    fn digits_are_read_together_as_they_would_be_in_turn(text in "[0-9]{0,5}[0-9/:°\u{0}]?[0-9]{0,5}") {
        prop_assert_eq!(numbers::quick(text.as_bytes(), b'.'), text.parse::<u64>().ok().map(|whole| whole as f64));
    }

    #[test]
    fn a_text_means_the_same_within_its_line_as_by_itself(
        texts in prop::array::uniform3("[0-9]{1,9}|1677721[4-9]|[-0-9./:a]{1,9}"),
        missing in prop::sample::select(vec![vec![], vec!["7"]]),
    ) {
        let (mut within, mut alone, mut at) = (Records::new(3), Records::new(3), 0);
        for text in &texts {
            within.push_span(at..at + text.len());
            alone.push(Value::Text(text));
            at += text.len() + 1;
        }
        within.set_source(texts.join("1"));
        let stored = json!({
            "features": "columns", "names": ["a", "b", "c"], "rules": 3, "missing_values": missing,
            "categories": {"b": {"values": ["3", "16777217"], "unknown": -1}},
        });
        let source = Source::of_encoder(&json!({"columns": 3, "source": stored})).unwrap();
        let reading = json!({
            "features": "columns", "columns": ["a", "b", "c"], "places": [2, 0, 1], "rules": 3, "missing_values": missing,
            "label": "label", "missing_label": "benign", "is_regression": false,
        });
        let [within, alone] = [within, alone].map(|mut records| {
            records.end_row_with(None, None);
            let mut builder = Builder::new(serde_json::from_value(reading.clone()).unwrap());
            builder.add(&records, 0, None).unwrap();
            let raw = source.samples(&records, &[2, 0, 1], None).values;
            (builder.take().unwrap(), Vec::from_iter(raw.into_iter().map(f32::to_bits)))
        });
        prop_assert_eq!(within, alone);
    }

    #[test]
    fn records_cross_the_wire_whole(text: String, whole: i64, values in prop::collection::vec(-1e9..1e9, 0..5), cut: usize) {
        let mut sent = Records::new(3);
        let begun = sent.begin_list();
        [Value::Text(&text), Value::Missing, Value::Whole(whole)].into_iter().for_each(|item| sent.push(item));
        sent.end_list(begun);
        sent.push(Value::Vector(Vector { size: values.len(), indices: None, values: &values }));
        sent.end_row_with(Some("too few fields".into()), Some("a,b"));
        let bytes = std::mem::take(&mut wire::Writer::default().records(&sent, &[0, 1, 2]).0);
        let came = wire::Reader(&bytes).records(3).unwrap();
        prop_assert!(came.values(0).eq(sent.values(0)));
        prop_assert_eq!((came.fault(0), came.line(0)), (sent.fault(0), sent.line(0)));
        prop_assert!(wire::Reader(&bytes[..1 + cut % (bytes.len() - 1)]).records(3).is_err());
    }
}
