use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use firesteel_config::monitor::Monitor;
use firesteel_monitor::replay;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::harness::{Database, Stream, hits};

fn scratch(test: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(test);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// The summary and the points.
fn run(logs: &[PathBuf], output: &Path) -> Result<(String, Database), String> {
    let summary = replay(&Monitor::default(), logs, output).map_err(|e| e.to_string())?;
    let mut database = Database::default();
    database.write(&fs::read_to_string(output).unwrap());
    Ok((summary.to_string(), database))
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
#[ignore = "needs nginx/ in FIRESTEEL_DATA"]
fn real_logs_give_their_known_counts_and_one_unparsed_line() {
    let default = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    let data = std::env::var_os("FIRESTEEL_DATA").map_or(default, PathBuf::from).join("nginx");
    let output = scratch("real").join("points");
    for (log, entries) in [("error-multiline.log", 87), ("error-notices.log", 340)] {
        let (summary, database) = run(&[data.join(log)], &output).unwrap();
        assert_eq!(database.sum("error_events", "count"), entries);
        assert!(summary.contains("unparsed lines  0"), "{summary}");
    }
    let logs = ["access-combined.log.gz", "error-multiline.log", "error-notices.log"].map(|log| data.join(log));
    let (summary, database) = run(&logs, &output).unwrap();
    assert!(summary.contains("29480 (200: 2351, 206: 108, 304: 7758, 403: 27, 404: 19234, 416: 2)"), "{summary}");
    assert_eq!(
        ["http_stats", "top_urls", "error_events"].map(|name| database.sum(name, "count")),
        [29_480, 29_480, 427]
    );
    assert_eq!(fs::read_to_string(output.with_extension("unparsed")).unwrap().lines().count(), 1);
}

#[test]
fn files_in_any_order_and_however_saved_give_the_streams_points() {
    let folder = scratch("order");
    let (old, new) = (hits(60, 0, "::a", "/old", 200), hits(25, 3600, "b", "/new", 502));
    fs::write(folder.join("access.log"), format!("\u{feff}{}", new.join("\r\n"))).unwrap();
    fs::write(
        folder.join("access.log.1"),
        [gzipped(&(old[..9].join("\n") + "\n")), gzipped(&old[9..].join("\n"))].concat(),
    )
    .unwrap();
    let (summary, database) =
        run(&["access.log", "access.log.1"].map(|log| folder.join(log)), &folder.join("out")).unwrap();
    let mut stream = Stream::new();
    stream.send(&old).send(&new).settle();
    stream.database.0.retain(|_, point| point.measurement != "monitor_stats");
    assert_eq!(database, stream.database);
    assert!(summary.contains("error_surge: 1, ip_spike: 1"), "{summary}");
}

#[test]
fn a_bad_input_is_named_and_nothing_is_overwritten() {
    let folder = scratch("refusals");
    let [log, cut, csv, missing, output] = ["log", "cut.gz", "csv", "missing", "out"].map(|name| folder.join(name));
    let text = hits(100, 0, "a", "/", 200).join("\n");
    fs::write(&log, &text).unwrap();
    fs::write(&cut, &gzipped(&text)[..60]).unwrap();
    fs::write(&csv, "a,b\n1,2\n").unwrap();
    fs::write(&output, "earlier").unwrap();
    for (logs, output, complaint) in [
        (vec![log.clone(), cut], &output, "cut.gz"),
        (vec![missing], &output, "missing"),
        (vec![csv], &output, "none of the 2 lines"),
        (vec![log.clone(), log.clone()], &output, "named twice"),
        (vec![log.clone()], &log, "would be overwritten"),
    ] {
        let refusal = run(&logs, output).unwrap_err();
        assert!(refusal.contains(complaint), "{refusal}");
    }
    assert_eq!([&log, &output].map(|file| fs::read_to_string(file).unwrap()), [&text, "earlier"]);
}
