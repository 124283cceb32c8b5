use firesteel_read::{Options, Reader};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::{harness, sample};

const SAMPLES: [&str; 9] = [
    "zeek.log",
    "nfdump-extended.txt",
    "nfdump-csv.txt",
    "weka.arff",
    "rows.svm",
    "eve.json",
    "indented.json",
    "firewall.log",
    "european.csv",
];

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn tables() -> impl Strategy<Value = Vec<Vec<String>>> {
    vec(vec("v([aé\"',\t;\\\\%{}#語😀\n-]| x|\r\n){0,8}", 3), 2..60)
}

fn values(name: &str, text: &str, push_bytes: usize, chunk_bytes: usize) -> Vec<Vec<String>> {
    let rows = harness::read(name, text.as_bytes(), &Options::default(), push_bytes, chunk_bytes).unwrap();
    rows.into_iter().map(|row| row.values.into_iter().flatten().chain(row.fault).collect()).collect()
}

fn written(table: &[Vec<String>], row: impl Fn(Vec<String>) -> String, value: impl Fn(&str) -> String) -> String {
    table.iter().map(|values| row(values.iter().map(|text| value(text)).collect()) + "\n").collect()
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_text_comes_back_from_each_format(table in tables(), push in 1..900usize, chunk in 1..900usize) {
        let slashed = |text: &str| text.replace('\\', "\\\\");
        let csv = written(&table, |row| row.join(","), |text| format!("\"{}\"", text.replace('"', "\"\"")));
        let zeek = written(&table, |row| row.join("\t"), |text| {
            slashed(text).replace('\t', "\\x09").replace('\n', "\\x0a").replace('\r', "\\x0d")
        });
        let arff = written(&table, |row| format!("{{0 {}, 2 {},1 {}}}", row[0], row[2], row[1]), |text| {
            format!("'{}'", slashed(text).replace('\'', "\\'").replace('\n', "\\n").replace('\r', "\\r"))
        });
        let json = written(&table, |row| format!(r#"{{"a": {}, "b": {{"c": {}}}, "d": {}}}"#, row[0], row[1], row[2]), |text| {
            serde_json::to_string(text).unwrap().replace('😀', "\\ud83d\\ude00")
        });
        for (name, text) in [
            ("a.csv", format!("a,b,label\n{csv}")),
            ("a.log", format!("#separator \\x09\n#fields\ta\tb\tc\n{zeek}#close\tnow")),
            ("a.txt", format!("@attribute a string\n@attribute b string\n@attribute c string\n@data\n{arff}")),
            ("a.json", format!("[{}]", json.trim_end().replace('\n', ","))),
            ("a", json),
        ] {
            prop_assert_eq!(&values(name, &text, push, chunk), &table, "{}", name);
        }
    }

    #[test]
    fn quoted_line_breaks_survive_the_edges_of_chunks(table in tables(), push in 1..9000usize, chunk in 1..900usize) {
        let table: Vec<_> = table.iter().cycle().take(1500).cloned().collect();
        let csv = written(&table, |row| row.join(","), |text| format!("\"{}\"", text.replace('"', "\"\"")));
        prop_assert_eq!(values("a.csv", &format!("a,b,label\n{csv}"), push, chunk), table);
    }

    #[test]
    fn pieces_of_any_size_give_each_row_once(ends in vec(select(&["\n", "\r\n", "\r"][..]), 1..60), size in 1..250usize) {
        let body: String = ends.iter().enumerate().map(|(row, end)| format!("{row},{}{end}", "x".repeat(1 + row % 9))).collect();
        let bytes = format!("\u{feff}title\nn,label\r\n{body}").into_bytes();
        let mut numbers = Vec::new();
        for from in (0..bytes.len()).step_by(size) {
            let mut reader = Reader::new("a.csv", Options::default());
            reader.push(&bytes);
            reader.finish();
            prop_assert!(reader.header().unwrap().unwrap().is_splittable);
            if from > 0 {
                reader.seek(from as u64 - 1);
                reader.push(&bytes[from - 1..]);
                reader.finish();
            }
            reader.keep(from as u64..(from + size) as u64);
            numbers.extend(harness::drain(&mut reader).unwrap().into_iter().map(|row| row.values[0].clone().unwrap()));
        }
        prop_assert_eq!(numbers, (0..ends.len()).map(|row| row.to_string()).collect::<Vec<_>>());
    }

    #[test]
    fn any_flow_comes_back_from_nfdumps_table(
        flows in vec((select(&["192.0.2.7", "2001:db8::1", "2001:db..e0:fed5"][..]), any::<u16>(), "12|[1-9]{1,3}\\.5 [MGT]", 1..9usize), 1..30),
    ) {
        let (mut text, mut expected) = ("Date flow start  Durat Src IP Addr:Port  Bytes Label\n".to_owned(), Vec::new());
        for (address, port, bytes, gap) in flows {
            let mark = if address.contains(':') { '.' } else { ':' };
            text += &format!("2024-01-01 10:00:00.000 7.250{:gap$}{address}{mark}{port} ->\t{bytes} x\n", "");
            expected.push(crate::strings(&["2024-01-01 10:00:00.000", "7.250", address, &port.to_string(), &bytes, "x"]));
        }
        prop_assert_eq!(values("flows", &text, 100, 100), expected);
    }

    #[test]
    fn any_numbers_come_back_from_libsvm(table in vec(vec(prop_oneof![Just(0.0), -1e9..1e9], 5), 1..30)) {
        let pairs = |row: &Vec<f64>| -> String {
            row.iter().enumerate().filter(|(_, x)| **x != 0.0).map(|(at, x)| format!(" {}:{x:e}", at + 2)).collect()
        };
        let text: String = table.iter().map(|row| format!("+1 7:1{}\n", pairs(row))).collect();
        let read = values("rows", &text, 64, 64);
        let numbers: Vec<Vec<f64>> = read.iter().map(|row| row[2..7].iter().map(|text| text.parse().unwrap()).collect()).collect();
        prop_assert_eq!(numbers, table);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_mutation_of_a_sound_file_breaks_a_parser(
        name in select(&SAMPLES[..]),
        edits in vec((any::<Index>(), 0..4usize, vec(select(&b"\t\n\r ,:.#{}[]'\"\\%@=-0159xMdu?\xe9"[..]), 0..3)), 0..6),
        step in 20..300usize,
    ) {
        let mut bytes = sample(name);
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        harness::check(&bytes, step);
    }
}
