use serde_json::json;

use crate::harness::{Folder, agree, answers};

const LENIENT: &str = "data_source.max_malformed_share=0.1";

#[test]
fn rows_get_the_answers_and_reasons_that_the_release_gave() {
    let folder = Folder::new("release");
    for (run, input, released) in [
        ("flows", "messy.csv", "scored.jsonl"),
        ("zeek", "messy.log", "scored.jsonl"),
        ("zeek", "messy.json", "scored-from-json.jsonl"),
        ("eve", "messy.json", "scored.jsonl"),
        ("window", "messy.csv", "scored.jsonl"),
    ] {
        let now = folder.scored(&format!("predict --model {run} --input {run}/{input} --explain {LENIENT}"));
        let before = folder.objects(&format!("{run}/{released}"));
        assert!(now.len() == before.len() && now.len() > 20, "{run}/{input}");
        for (got, was) in now.iter().zip(&before) {
            assert!(agree(got, was), "{run}/{input} gives\n{got}\nand gave\n{was}");
            let keys = |row: &serde_json::Value| row.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
            assert_eq!(keys(got), [keys(was), vec!["score".into()]].concat());
        }
    }
}

#[test]
fn cells_are_spelt_as_the_release_spelt_them() {
    let folder = Folder::new("spelling");
    // The network's last digits differ between processors.
    let rounded = |line: &str| {
        let cut = |word: &str| {
            word.parse::<f64>()
                .map_or(word.to_owned(), |it| if word.len() > 12 { format!("{it:.2}") } else { word.into() })
        };
        line.split([',', ':', '}', '\n']).map(cut).collect::<Vec<_>>()
    };
    for (run, input, explain) in [
        ("flows", "flows/messy.csv", "--explain"),
        ("zeek", "zeek/messy.log", "--explain"),
        ("window", "window/messy.csv", "--explain"),
        ("first/columns", "first/rows.csv", ""),
    ] {
        let line = format!("rm -f o.csv; predict --model {run} --input {input} --output o.csv {explain} {LENIENT}");
        folder.run(&line).assert_says(0, " rows\npredictions: ");
        let (now, before) = (folder.lines("o.csv"), folder.lines(&format!("{run}/scored.csv")));
        assert_eq!((now.len(), &now[0]), (before.len(), &before[0].replace('\n', ",score\n")));
        for (got, was) in now.iter().zip(&before) {
            assert_eq!(rounded(got.rsplit_once(',').unwrap().0), rounded(was.trim_end_matches('\n')));
        }
    }
}

#[test]
fn a_regressor_adds_only_its_number() {
    let folder = Folder::new("regressor");
    folder.run("sed 's/,[^,]*$//' numbers/scored.csv >in.csv");
    let (now, before) = (folder.scored("predict --model numbers --input in.csv"), folder.lines("numbers/scored.csv"));
    assert_eq!((now.len() + 1, now[0].as_object().unwrap().len()), (before.len(), before[0].split(',').count()));
    for (got, was) in now.iter().zip(&before[1..]) {
        let was: f64 = was.trim().rsplit(',').next().unwrap().parse().unwrap();
        assert!((got["prediction"].as_f64().unwrap() / was - 1.0).abs() < 1e-4, "{got}");
    }
    folder.run("predict --model numbers --input in.csv --output - --alerts-only").assert_says(1, "benign class");
}

#[test]
fn both_forms_of_a_zeek_log_give_the_same_typed_json() {
    let folder = Folder::new("zeek-forms");
    let [table, json] =
        ["log", "json"].map(|form| folder.scored(&format!("predict --model zeek --input zeek/messy.{form}")));
    assert_eq!((&table[0]["id.resp_p"], &table[0]["local_orig"]), (&json!(80), &json!(true)));
    assert_eq!(answers(&table), answers(&json));
    for (table, json) in table.iter().zip(&json) {
        // From the table, empty text is missing, and a count past 63 bits stays text.
        let is_odd = |value: &serde_json::Value| value == "" || value.is_u64() && !value.is_i64();
        assert!(json.as_object().unwrap().iter().all(|(key, value)| table[key] == *value || is_odd(value)), "{table}");
    }
}

#[test]
fn alerts_only_keeps_the_rows_that_are_not_benign() {
    let folder = Folder::new("alerts");
    let all = folder.scored("predict --model flows --input flows/rows.csv");
    let (benign, alarms): (Vec<_>, Vec<_>) = all.into_iter().partition(|row| row["prediction"] == "benign");
    assert!(!benign.is_empty() && !alarms.is_empty());
    assert!(benign.iter().all(|row| agree(&row["score"], &json!(1.0 - row["probability"].as_f64().unwrap()))));
    assert_eq!(folder.scored("predict --model flows --input flows/rows.csv --alerts-only"), alarms);
}

#[test]
fn many_chunks_folders_globs_and_gzip_keep_the_order_of_rows() {
    let folder = Folder::new("order");
    let (rows, once) = (folder.lines("flows/rows.csv"), folder.scored("predict --model flows --input flows/rows.csv"));
    let mut numbers = 0..;
    for name in ["a.csv", "b/c.csv", "d.csv"] {
        let numbered =
            rows[1..].iter().cycle().take(20 * once.len()).zip(&mut numbers).map(|(row, n)| format!("{n},{row}"));
        folder.append(&format!("in [1]/{name}"), &format!("n,{}{}", rows[0], numbered.collect::<String>()));
    }
    folder.run("cd 'in [1]'; gzip d.csv; echo x >_SUCCESS; echo x >.hidden; : >empty.csv");
    for (input, files) in [("in [1]", 3), ("in [1]/{a,d}.*", 2)] {
        let line =
            format!("rm -f o.*; (predict --model flows --input '{input}' --output o.jsonl.gz) && gzip -d o.jsonl.gz");
        folder.run(&line).assert_says(0, "");
        let all = folder.objects("o.jsonl");
        assert!(answers(&all).iter().eq(answers(&once).iter().cycle().take(files * 20 * once.len())));
        assert!(all.iter().map(|row| row["n"].as_str().unwrap().parse::<u32>().unwrap()).is_sorted());
    }
}

#[test]
fn windows_do_not_depend_on_the_order_of_rows() {
    let folder = Folder::new("windows");
    let row = |n: usize| format!("h{},{},{},{}\n", n % 7, n as i64 - 9000, n * 7919 % 900, ["tcp", "udp"][n % 3 % 2]);
    let order: Vec<_> = (0..20_000).map(|n| n * 7907 % 20_000).collect();
    folder.append("sorted.csv", &format!("host,seen,bytes,proto\n{}", (0..20_000).map(row).collect::<String>()));
    folder
        .append("mixed.csv", &format!("host,seen,bytes,proto\n{}", order.iter().copied().map(row).collect::<String>()));
    let sorted = folder.scored("predict --model window --input sorted.csv");
    let expected: Vec<_> = order.iter().map(|&n| sorted[n].clone()).collect();
    assert!(folder.scored("predict --model window --input mixed.csv") == expected);
    assert!(folder.scored("cat mixed.csv | predict --model window --input -") == expected);
    assert!(
        crate::harness::objects(&folder.run("cat sorted.csv | predict --model window --input - --output -").printed)
            == sorted
    );
    folder
        .run("cat mixed.csv | predict --model window --input - --output - >/dev/null")
        .assert_says(0, "after a later row");
}

#[test]
fn a_short_row_keeps_its_cells_and_counts_against_the_limit() {
    let folder = Folder::new("short-row");
    let rows = folder.lines("flows/rows.csv");
    folder.append("in.csv", &format!("{}0.5,121,1\n{}", rows[..8].concat(), rows[8..40].concat()));
    let refused = folder.run("predict --model flows --input in.csv --output o.csv");
    refused.assert_says(1, "1 of 40 rows could not be scored, such as\n  too few fields: 0.5,121,1\n");
    assert!(!folder.0.join("o.csv").exists() && !folder.has_partial_files());
    folder.run(&format!("predict --model flows --input in.csv --output o.csv {LENIENT}")).assert_says(0, "is empty");
    assert_eq!(folder.lines("o.csv")[8], format!("0.5,121,1{}\n", ",".repeat(rows[0].split(',').count())));
}

#[test]
fn columns_with_the_names_of_added_ones_are_renamed_even_if_the_model_needs_them() {
    let folder = Folder::new("clash");
    let rename = "sed 's/\\bpackets\\b/prediction/; s/\\bproto\\b/Score/'";
    folder.run(&format!(
        "mkdir m; cp flows/model/w* m; {rename} flows/model/model.json >m/model.json; {rename} flows/rows.csv >in.csv"
    ));
    let (renamed, usual) = (
        folder.scored("predict --model m --input in.csv"),
        folder.scored("predict --model flows --input flows/rows.csv"),
    );
    assert_eq!(answers(&renamed), answers(&usual));
    assert_eq!(
        (&renamed[0]["input_prediction"], &renamed[0]["input_Score"]),
        (&usual[0]["packets"], &usual[0]["proto"])
    );

    folder.run("(predict --model eve --input eve/messy.json --output once.jsonl) >/dev/null");
    let twice = crate::harness::objects(&folder.run("predict --model eve --input - --output - <once.jsonl").printed);
    assert!(
        !twice.is_empty() && twice.iter().all(|row| row["input_score"] == row["score"] && row["score"].is_number())
    );
}

#[test]
fn further_columns_are_kept_however_many_and_however_alike() {
    let folder = Folder::new("wide");
    let rows = folder.lines("flows/rows.csv");
    let names: String = (0..4000).map(|n| format!("c{n},")).collect();
    let body: String = rows[1..11].iter().map(|row| format!("a,b,{}{row}", "1,".repeat(4000))).collect();
    folder.append("in.csv", &format!("Note,note,{names}{}{body}", rows[0]));
    let wide = folder.scored("predict --model flows --input in.csv");
    assert_eq!(answers(&wide), answers(&folder.scored("predict --model flows --input flows/rows.csv")[..10]));
    assert_eq!([&wide[9]["Note"], &wide[9]["note"], &wide[9]["c3999"]], ["a", "b", "1"]);
}

#[test]
fn a_header_is_matched_by_name_where_training_had_none() {
    let folder = Folder::new("headless");
    folder.append(
        "m/config.yaml",
        &format!("data_source: {{column_names: [{}]}}", folder.lines("flows/rows.csv")[0].trim()),
    );
    folder.run("cp -r flows/model m; sed 1d flows/rows.csv >headless.csv; sed -E 's/^([^,]*),([^,]*)/\\2,\\1/' flows/rows.csv >headed.csv");
    let expected = answers(&folder.scored("predict --model flows --input flows/rows.csv"));
    folder.run("sed 's/$/,note/' flows/rows.csv >wider.csv");
    for input in ["headless.csv", "headed.csv", "wider.csv"] {
        assert_eq!(answers(&folder.scored(&format!("predict --model m --input {input}"))), expected, "{input}");
    }
}

#[test]
fn text_that_a_spreadsheet_would_run_stays_text() {
    let folder = Folder::new("formulas");
    let rows = folder.lines("flows/rows.csv");
    let notes = [
        ("=1+1", "'=1+1"),
        ("@a", "'@a"),
        ("-2+3", "'-2+3"),
        ("\" =a\"", "' =a"),
        ("\"+a,\"\"b\"\"\"", "\"'+a,\"\"b\"\"\""),
        ("-1.5e-3", "-1.5e-3"),
        ("-", "-"),
        ("a=b", "a=b"),
    ];
    let body: String = notes.iter().map(|(note, _)| format!("{note},{},{note}\n", rows[1].trim())).collect();
    folder.append("in.csv", &format!("=first,{},last\n{body}", rows[0].trim()));
    folder.run("predict --model flows --input in.csv --output o.csv").assert_says(0, "8 rows");
    let lines = folder.lines("o.csv");
    assert!(lines[0].starts_with("'=first,"));
    for (line, (_, safe)) in lines[1..].iter().zip(notes) {
        assert!(line.starts_with(&format!("{safe},{},{safe},", rows[1].trim())), "{line}");
    }
}

#[test]
fn a_failure_gets_one_message_and_leaves_no_file() {
    let folder = Folder::new("failures");
    folder
        .run("cut -d, -f2- flows/rows.csv >lacking.csv; gzip <flows/rows.csv | head -c 3000 >cut.csv.gz; : >empty.csv");
    for (line, words) in [
        ("ulimit -f 8; predict --model flows --input flows/rows.csv --output o.csv", "o.csv: File too large"),
        ("predict --model flows --input flows/rows.csv --output - >/dev/full", "No space left"),
        ("predict --model flows --input lacking.csv --output o.csv", "has no column duration"),
        ("predict --model flows --input cut.csv.gz --output o.csv", "ends too early"),
        ("predict --model flows --input empty.csv --output o.csv", "is empty"),
        ("predict --model flows --input absent.csv --output o.csv", "does not exist"),
        ("predict --model absent --input flows/rows.csv --output o.csv", "there is no model"),
        ("predict --model flows --input flows/rows.csv --output o.xlsx", "cannot tell the format"),
        ("predict --model flows --input flows/rows.csv --output empty.csv", "is never overwritten"),
        ("predict --model first/columns --input first/rows.csv --output o.csv --explain", "train it again"),
        ("predict --model first/text --input - --output o.csv", "cannot read a pipe"),
    ] {
        let outcome = folder.run(line);
        outcome.assert_says(1, words);
        assert!(
            outcome.said.starts_with("firesteel: error: ") && outcome.said.lines().count() == 1,
            "{}",
            outcome.said
        );
        assert!(!folder.0.join("o.csv").exists() && !folder.has_partial_files(), "{line}");
    }
}

#[test]
fn what_needs_spark_asks_for_it() {
    let folder = Folder::new("spark");
    folder.append("rows", "PAR1....");
    folder.append("c.yaml", "spark: {master: yarn}");
    for options in [
        "--model first/text --input first/rows.csv --output o.csv",
        "--model flows --input rows --output o.csv",
        "--model flows --input flows/rows.csv --output o.parquet",
        "--model flows --input hdfs:///rows.csv --output o.csv",
        "--model flows --input flows --output o.csv data_source.format=table",
        "--model flows --input flows/rows.csv --output o.csv --config c.yaml",
    ] {
        folder.run(&format!("predict {options}")).assert_says(1, "cannot find Spark");
    }
}
