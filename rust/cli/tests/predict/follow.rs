use libc::{SIGKILL, SIGTERM};

use crate::harness::{Folder, answers, soon};

const FOLLOW: &str = "predict --model flows --input f.log --follow --output o.csv";

/// The lines of the flows, and those that scoring them as a file gives.
fn flows(folder: &Folder) -> (Vec<String>, Vec<String>) {
    folder.run("predict --model flows --input flows/rows.csv --output whole.csv").assert_says(0, "");
    (folder.lines("flows/rows.csv"), folder.lines("whole.csv"))
}

#[test]
fn a_log_is_followed_through_each_kind_of_rotation() {
    let folder = Folder::new("rotation");
    let (rows, expected) = flows(&folder);
    let running = folder.start(FOLLOW);
    folder.append("f.log", &format!("{}{}", rows[..10].concat(), &rows[10][..rows[10].len() - 3]));
    folder.await_lines("o.csv", 10);
    folder.append("f.log", &rows[10][rows[10].len() - 3..]);
    folder.await_lines("o.csv", 11);

    // The writer goes on in the renamed file for a while.
    folder.rename("f.log", "f.log.1");
    folder.append("f.log", "");
    folder.append("f.log.1", &rows[11..20].concat());
    folder.append("f.log", &format!("{}{}", rows[0], rows[20..30].concat()));
    folder.await_lines("o.csv", 30);

    // While the follower is held up, the log gains rows, is copied and truncated, and outgrows its old length.
    folder.run(&format!("kill -STOP {}", running.child.id()));
    folder.append("f.log", &rows[30..40].concat());
    folder.run("mv f.log.1 f.log.2; cp f.log f.log.1; : >f.log");
    folder.append("f.log", &rows[40..100].concat());
    folder.run(&format!("kill -CONT {}", running.child.id()));
    folder.await_lines("o.csv", 100);

    folder.run("rm f.log.*; : >f.log");
    folder.append("f.log", &rows[100..110].concat());
    folder.await_lines("o.csv", 110);
    let (code, printed) = running.end(Some(SIGTERM));
    assert_eq!((code, folder.lines("o.csv")), (Some(0), expected[..110].to_vec()));
    assert!(printed.contains("no uncompressed copy") && printed.ends_with("109 rows\n"), "{printed}");
}

#[test]
fn a_restart_finds_the_rows_of_rotations_that_it_missed() {
    let folder = Folder::new("missed");
    let (rows, expected) = flows(&folder);
    folder.append("f.log", &rows[..10].concat());
    let running = folder.start(FOLLOW);
    folder.await_lines("o.csv", 10);
    folder.run(FOLLOW).assert_says(1, "another predict is following");
    running.end(Some(SIGTERM));
    folder.append("f.log", &rows[10..20].concat());
    folder.rename("f.log", "f.log.2");
    folder.append("f.log.1", &format!("{}{}", rows[0], rows[20..30].concat()));
    folder.append("f.log", &format!("{}{}", rows[0], rows[30..40].concat()));
    folder.run(&format!("{FOLLOW} --explain")).assert_says(1, "was begun with other columns");
    let running = folder.start(FOLLOW);
    folder.await_lines("o.csv", 40);
    running.end(Some(SIGTERM));
    assert_eq!(folder.lines("o.csv"), expected[..40]);

    folder.run("cp flows/messy.csv o.csv");
    folder.run(FOLLOW).assert_says(1, "is not the file that");
    folder.run("sed -i '1s/\"version\":1/\"version\":2/' o.csv.position");
    folder.run(FOLLOW).assert_says(1, "use a later release");
    folder.run("rm o.csv.position");
    folder.run(FOLLOW).assert_says(1, "is never overwritten");
    assert_eq!(folder.read("o.csv"), folder.read("flows/messy.csv"));
}

#[test]
fn kills_lose_no_row_double_none_and_break_no_window() {
    let folder = Folder::new("kills");
    let row = |n: usize| format!("h{},{n},{},tcp\n", n % 5, n * 7919 % 900);
    folder.append("f.log", "host,seen,bytes,proto\n");
    let follow = "predict --model window --input f.log --follow --output o.jsonl";
    for round in 0..8 {
        folder.append("f.log", &(round * 3000..round * 3000 + 3000).map(row).collect::<String>());
        let running = folder.start(follow);
        folder.await_lines("o.jsonl", round * 3000 + 1);
        std::thread::sleep(std::time::Duration::from_millis(round as u64 % 4 * 15));
        running.end(Some(SIGKILL));
        folder.append("o.jsonl", "{\"half a li");
    }
    let running = folder.start(follow);
    folder.run("predict --model window --input f.log --output whole.jsonl").assert_says(0, "24,000 rows");
    assert!(soon(|| folder.read("o.jsonl") == folder.read("whole.jsonl")), "{}", folder.read("said"));
    drop(running);
}

#[test]
fn a_sensors_log_goes_on_to_standard_output_where_it_stopped() {
    for (run, input, header) in [("zeek", "messy.log", 8), ("zeek", "messy.json", 0), ("eve", "messy.json", 0)] {
        let folder = Folder::new("restart");
        let expected = answers(&folder.scored(&format!("predict --model {run} --input {run}/{input}")));
        let lines = folder.lines(&format!("{run}/{input}"));
        folder.append("f.log", &lines[..header].concat());
        for rows in [0..1, 1..12, 12..20] {
            let running = folder.start(&format!("predict --model {run} --input f.log --follow --output -"));
            folder.append("f.log", &lines[header..][rows.clone()].concat());
            assert_eq!(answers(&rows.clone().map(|_| running.answer()).collect::<Vec<_>>()), expected[rows], "{input}");
            assert_eq!(running.end(Some(SIGTERM)), (Some(0), String::new()));
        }
    }
}

#[test]
fn rows_that_an_empty_log_gained_and_lost_meanwhile_are_found_in_its_copy() {
    let folder = Folder::new("copied");
    let (rows, expected) = flows(&folder);
    folder.append("f.log.2", &rows[..5].concat());
    folder.append("f.log", "");
    let running = folder.start(FOLLOW);
    assert!(soon(|| folder.read("o.csv.position").contains("inode")));
    running.end(Some(SIGTERM));
    // The times of files move in ticks.
    std::thread::sleep(std::time::Duration::from_millis(20));
    folder.append("f.log.1", &rows[..10].concat());
    folder.append("f.log", &rows[10..20].concat());
    let running = folder.start(FOLLOW);
    folder.await_lines("o.csv", 20);
    running.end(Some(SIGTERM));
    assert_eq!(folder.lines("o.csv"), expected[..20]);
}
