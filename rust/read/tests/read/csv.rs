use firesteel_cells::limits;
use firesteel_config::data::DataSource;
use firesteel_read::{Header, Options, path_columns};

use crate::{harness, header, refusal, rows, rows_with, sample, strings};

fn named(names: &[&str]) -> Options {
    Options { names: strings(names), ..Options::default() }
}

#[test]
fn titles_decimal_commas_and_totals_are_understood_and_a_short_row_keeps_its_cells() {
    let expected = [
        "1234.5|0.5|a;\n\"b\"|dos",
        "7|1.25|c|benign",
        "too few fields: 8|2.5|d|∅",
        "9|3.5|e|dos",
        "totals row: Total|1|∅|∅",
    ];
    let text = sample("european.csv");
    assert_eq!(rows("a.csv", &text), expected);
    assert_eq!(header("a.csv", &text).notices, ["a.csv: 1 line of titles or captions above the data skipped."]);
}

#[test]
fn a_dash_above_the_only_numbers_is_their_unit() {
    assert_eq!(rows("a.csv", "host,bytes\n,-\na,1\nb,2\n"), ["a|1", "b|2"]);
}

#[test]
fn quotes_after_a_backslash_are_understood() {
    assert_eq!(rows("a.csv", "a,label\n\"say \\\"hi\\\", then\",x\n"), ["say \"hi\", then|x"]);
}

#[test]
fn a_stray_quote_spoils_only_its_own_row() {
    let stray = "unbalanced quotes: ∅|∅";
    assert_eq!(rows("a.csv", "a,label\n1,x\n\"2,y\n3,z\n\"4,w\n5,v\n"), ["1|x", stray, "3|z", stray, "5|v"]);
}

#[test]
fn every_encoding_gives_the_same_rows() {
    let text = "a,label\n1,déjà\n2,€\n";
    let wide =
        |bytes: fn(u16) -> [u8; 2], mark: &str| (mark.to_owned() + text).encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 5] = [
        wide(u16::to_le_bytes, "\u{feff}"),
        wide(u16::to_be_bytes, ""),
        "\u{feff}".chars().chain(text.chars()).flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        b"a,label\n1,d\xe9j\xe0\n2,\x80\n".into(),
        b"a,label\n1,d\xe9j\xc3\xa0\n2,\x80\n".into(),
    ];
    for bytes in files {
        assert_eq!(
            crate::shown(&harness::read("a.csv", &bytes, &Options::default(), 3, 3).unwrap()),
            ["1|déjà", "2|€"]
        );
    }
    let source = DataSource { options: [("Encoding".into(), "cp1251".into())].into(), ..DataSource::default() };
    let options = Options::of(&source, |_| unreachable!()).unwrap().unwrap();
    assert_eq!(rows_with("a.csv", b"a,label\n1,\xe4\xe0\n", &options), ["1|да"]);
}

#[test]
fn a_header_is_matched_by_name_where_the_columns_were_named_in_another_order() {
    let options = named(&["bytes", "pkts", "port", "label"]);
    for (text, names) in [
        ("pkts,bytes,port,label\n2,113,80,x\n3,9,22,y\n4,7,53,x\n", "pkts,bytes,port,label"),
        ("bytes,pkts,port\n113,2,80\n", "bytes,pkts,port"),
        ("bytes,pkts,dport,class\n113,2,80,x\n9,3,22,y\n7,4,53,x\n", "bytes,pkts,port,label"),
    ] {
        let (header, records) = firesteel_read::all("a.csv", text.as_bytes(), &options).unwrap();
        assert_eq!((header.names().join(","), records.len()), (names.into(), text.lines().count() - 1));
    }
}

#[test]
fn a_first_row_of_data_is_no_header_but_numbers_can_be_names() {
    for text in ["1,2,3,attack\n4,5,6,attack\n", "53,16,30954,attack\n4,5,6,benign\n", "3,1,2\n4,5,6\n"] {
        assert!(refusal("a.csv", text).contains("data_source.column_names"), "{text}");
    }
    for text in ["0,1,2,Attack\n4,5,6,x\n", "2,0,1,label\n4,5,6,x\n", "id,2020,2021\n1,5,6\n"] {
        assert_eq!(rows("a.csv", text).len(), 1, "{text}");
    }
}

#[test]
fn names_come_from_a_list_a_line_or_a_table() {
    let source = DataSource { column_names: strings(&["names.csv"]), ..DataSource::default() };
    for file in ["port\nsize\nlabel\n", "\"port\", size,label", "No.,Name,Type\n1,port,int\n2,size,int\n3,label,word\n"]
    {
        let options = Options::of(&source, |_| Ok(file.into())).unwrap().unwrap();
        assert_eq!(options.names, ["port", "size", "label"]);
    }
}

#[test]
fn folders_give_columns_unless_the_file_has_them() {
    let constants = path_columns("day=3/Label=a%2Fb/host=__HIVE_DEFAULT_PARTITION__/x=1.csv");
    assert_eq!(rows_with("a.csv", "day,n\n1,2\n", &Options { constants, ..Options::default() }), ["1|2|a/b|∅"]);
}

#[test]
fn the_first_file_decides_the_columns_and_further_ones_get_a_notice() {
    let merged = Header::merged("in", &[header("a.csv", "a,b\n1,2"), header("b.csv", "B,c,a\n1,2,3")]).unwrap();
    assert_eq!(merged.names(), ["a", "b"]);
    assert_eq!(merged.notices, ["Left out c, which the first file of in lacks."]);
}

#[test]
fn a_line_or_a_header_past_the_limits_is_refused() {
    let long = format!("a,b\n{}{}\n1,2\n", "1,2\n".repeat(400), "x".repeat(limits::LINE_BYTES + 1));
    assert!(refusal("a.csv", long).contains("more than 16 MiB"));
    assert!(refusal("a.csv", format!("{}\n", "a,".repeat(limits::COLUMNS) + "b").repeat(2)).contains("4096 columns"));
}
