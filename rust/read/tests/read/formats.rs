use firesteel_cells::{Cell, Expected, Rules, Value, Vector, Version};
use firesteel_config::data::DataSource;
use firesteel_read::{Declared, Header, Options, Reader, all};

use crate::{harness, header, refusal, rows, rows_with, sample, shown, strings};

fn declaring(header: &Header, what: Declared) -> String {
    let columns = header.columns.iter().filter(|column| column.declared.contains(&what));
    columns.map(|column| &*column.name).collect::<Vec<_>>().join(",")
}

#[test]
fn zeeks_unset_and_empty_fields_sets_and_escapes_are_read() {
    let expected = [
        "1704067200.500000|53|\"café\tx\\y|true|a.example,b,c|1.0;234.0|benign",
        "1704067201.500000|∅|∅|false|(empty)|∅|attack",
    ];
    assert_eq!(rows("dns.log", sample("zeek.log")), expected);
}

#[test]
fn zeeks_two_forms_give_the_same_typed_values() {
    let log = "#fields\tts\tp\tAA\tTTLs\tnames\tnote\n#types\ttime\tport\tbool\tvector[interval]\tset[string]\tstring\n\
               1704067200.500000\t53\tT\t1.000000,2.5\t(empty)\t7\n";
    let json = r#"{"ts":1704067200.5,"p":53,"AA":true,"TTLs":[1.0,2.5],"names":[],"note":"7"}"#;
    let [log, json] = [log, json].map(|text| {
        let (header, records) = all("dns.log", text.as_bytes(), &Options::default()).unwrap();
        format!("{:?}", header.columns.iter().zip(records.values(0)).map(|(c, v)| c.kind.typed(v)).collect::<Vec<_>>())
    });
    assert_eq!(log, json);
}

#[test]
fn logs_of_two_versions_have_all_columns_in_either_order() {
    let logs = ["#fields\tts\torigin\tn\n1\to\t2\n", "#fields\tts\tn\n3\t4\n"];
    for [first, second] in [logs, [logs[1], logs[0]]] {
        let merged = Header::merged("in", &[header("a.log", first), header("b.log", second)]).unwrap();
        assert_eq!(merged.notices, ["Some logs of in lack origin; such values count as missing."]);
        let mut reader = Reader::new("b.log", Options::default());
        reader.push(logs[1].as_bytes());
        reader.finish();
        reader.header().unwrap();
        reader.select(&merged.columns).unwrap();
        assert_eq!(shown(&harness::drain(&mut reader).unwrap()), [if first == logs[0] { "3|∅|4" } else { "3|4|∅" }]);
    }
    assert!(refusal("a.log", logs.concat()).contains("changes its #fields"));
}

#[test]
fn a_sensors_columns_are_declared_and_an_appended_label_is_not() {
    let zeek = header("a.log", "#fields\tts\tid.orig_h\tplugin\thistory   label   family\n1\ta\tb\tc   d   e\n");
    assert_eq!(declaring(&zeek, Declared::Sensor), "ts,id.orig_h,plugin,history");
    let json = header("a", r#"{"class":1,"ts":1,"uid":"C","id.resp_h":"::1","orig_label":"x","conn_state":"S0"}"#);
    assert_eq!(declaring(&json, Declared::Sensor), "ts,uid,id.resp_h,conn_state");
    assert_eq!(declaring(&header("a", sample("eve.json")), Declared::Address), "src_ip");
    let argus = header("a.binetflow", "Dur,SrcAddr,Sport,DstAddr,Dport,State,Label\n1,a,2,b,3,CON,x\n");
    assert_eq!(declaring(&argus, Declared::Sensor), "Dur,SrcAddr,Sport,DstAddr,Dport,State");
    let geo =
        header("a", "Date first seen  Src IP Addr(..):Port Bytes label\n2026-01-05 10:00:00.0 192.0.2.1(CH):2 5 x\n");
    assert_eq!(declaring(&geo, Declared::Address), "Src IP Addr(..)");
    assert_eq!(declaring(&header("a.csv", "ts,proto,bytes,label\n1,tcp,2,x\n"), Declared::Sensor), "");
}

#[test]
fn arff_has_dense_and_sparse_rows_comments_and_declared_types() {
    let (header, rows) = (header("a", sample("weka.arff")), rows("a", sample("weka.arff")));
    assert_eq!(header.names(), ["bytes in", "proto", "note", "seen", "class"]);
    assert_eq!(
        (&*declaring(&header, Declared::Category), header.usual_label.as_deref()),
        ("proto,class", Some("class"))
    );
    assert!(header.notices[0].contains("instance weights"));
    let expected = [
        "1.5|udp|it's 5%|2024-01-01 10:00|attack",
        "comment:",
        "∅|tcp, plain|∅|∅|normal",
        "7|tcp, plain|x y|∅|attack",
        "0|tcp, plain|∅|∅|normal",
        "3|udp|z|∅|normal",
        "too few fields:",
        "invalid sparse row:",
    ];
    assert_eq!(rows.iter().zip(expected).map(|(row, start)| &row[..start.len()]).collect::<Vec<_>>(), expected);
}

// The samples are what nfdump 1.7.1 printed for five made-up flows.
#[test]
fn nfdumps_tables_give_the_numbers_of_its_csv_and_no_summary_is_a_row() {
    let numbers = |layout: &str, names: [&str; 5]| -> Vec<_> {
        let (header, records) = all("flows", &sample(&format!("nfdump-{layout}.txt")), &Options::default()).unwrap();
        let places = names.map(|name| header.names().iter().position(|other| other == name).unwrap());
        let rules = Rules::plain(Version::Third);
        (0..records.len()).map(|row| places.map(|place| rules.cell(records.value(row, place)))).collect()
    };
    let exact = numbers("csv", ["td", "sp", "dp", "ipkt", "ibyt"]);
    assert_eq!((exact.len(), exact[3]), (5, [4000.0, 22.0, 51000.0, 2.5e6, 3.2e9].map(Cell::Number)));
    assert_eq!(numbers("extended", ["Duration", "Src Pt", "Dst Pt", "Packets", "Bytes"]), exact);
    assert_eq!(numbers("biline", ["Duration", "Src Pt", "Dst Pt", "In Pkt", "In Byte"]), exact);
}

#[test]
fn libsvm_gives_columns_for_few_features_and_a_vector_for_many() {
    assert_eq!(rows("a.svm", "1 2:4\n0 2:x\n"), ["1|0.0|4.0", "invalid index:value pair: 0|∅|∅"]);
    let expected = Expected { columns: strings(&["feature_7"]), ..Expected::default() };
    assert_eq!(rows_with("a", "1 2:4\n", &Options { expected, ..Options::default() }), ["1|0.0|4.0|0.0"]);
    let (_, wide) = all("a", b"1 2:1 5000:3\n", &Options::default()).unwrap();
    assert_eq!(wide.value(0, 1), Value::Vector(Vector { size: 5000, indices: Some(&[1, 4999]), values: &[1.0, 3.0] }));
}

#[test]
fn fixed_width_records_count_characters_and_may_end_early() {
    let source = DataSource { layout: Some("layout.csv".into()), ..DataSource::default() };
    for head in ["", "Name,Start,End\n"] {
        let options = Options::of(&source, |_| Ok(format!("{head}town,1,4\nage,5,7\n").into())).unwrap().unwrap();
        assert_eq!(rows_with("a.dat", "Köln 42\nUlm\n", &options), ["Köln|42", "Ulm|∅"]);
    }
}
