use crate::harness::{Folder, answers, objects, soon};

#[test]
fn a_pipe_gives_the_answers_of_a_file() {
    let folder = Folder::new("pipes");
    for (run, input) in [("flows", "messy.csv"), ("zeek", "messy.log"), ("zeek", "messy.json"), ("eve", "messy.json")] {
        let (predict, input) = (format!("predict --model {run}"), format!("{run}/{input}"));
        let expected = folder.scored(&format!("{predict} --input {input}"));
        for line in [
            format!("cat {input} | {predict} --input -"),
            format!("gzip <{input} | {predict} --input /dev/stdin"),
            format!("rm -f named; mkfifo named; cat {input} >named & {predict} --input named"),
        ] {
            assert_eq!(folder.scored(&line), expected, "{line}");
            let outcome = folder.run(&format!("{line} --output -"));
            assert_eq!(answers(&objects(&outcome.printed)), answers(&expected), "{line}");
            assert!(outcome.said.ends_with(&format!("{} rows\n", expected.len())), "{}", outcome.said);
        }
    }
}

#[test]
fn each_answer_comes_before_the_next_line_is_sent() {
    let folder = Folder::new("live");
    for (run, input, header) in [("flows", "rows.csv", 1), ("zeek", "rows.log", 8), ("eve", "messy.json", 0)] {
        let expected = folder.scored(&format!("predict --model {run} --input {run}/{input}"));
        let lines = folder.lines(&format!("{run}/{input}"));
        let mut running = folder.start(&format!("predict --model {run} --input - --output -"));
        running.send(&lines[..header].concat());
        for (line, expected) in lines[header..].iter().zip(answers(&expected)).take(10) {
            running.send(&line[..9]);
            running.send(&line[9..]);
            assert_eq!(answers(&[running.answer()]), [expected], "{run}");
        }
        assert_eq!(running.end(None), (Some(0), String::new()));
    }
}

#[test]
fn it_ends_quietly_when_its_reader_leaves() {
    let folder = Folder::new("head");
    let endless = r#"{ head -n 1 flows/rows.csv; yes "$(sed -n 2p flows/rows.csv)" 2>/dev/null; }"#;
    let outcome = folder
        .run(&format!("{endless} | {{ (predict --model flows --input - --output -); echo $? >code; }} | head -n 2"));
    assert_eq!((objects(&outcome.printed).len(), &*outcome.said, &*folder.read("code")), (2, "", "0\n"));
}

#[test]
fn a_signal_leaves_no_partial_file() {
    let folder = Folder::new("signal");
    let mut running = folder.start("predict --model flows --input - --output o.csv");
    running.send(&folder.read("flows/rows.csv").repeat(20));
    assert!(soon(|| folder.has_partial_files()));
    running.send(&folder.read("flows/rows.csv").repeat(40));
    assert_eq!(running.end(Some(libc::SIGTERM)).0, None);
    assert!(!folder.has_partial_files() && !folder.0.join("o.csv").exists());
}

#[test]
fn a_stream_of_another_log_is_warned_of() {
    let folder = Folder::new("other-log");
    let mut running = folder.start("predict --model zeek --input - --output -");
    running.send("{\"query\":\"example.org\"}\n");
    assert_eq!(running.answer()["query"], "example.org");
    assert!(folder.read("said").starts_with("warning: The first records lack id.orig_p"), "{}", folder.read("said"));
}
