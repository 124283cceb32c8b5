use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::Value;

const DEADLINE: Duration = Duration::from_secs(60);

/// A folder to work in, with links to the stored runs `flows`, `zeek`, `eve`, `window`, `numbers` and `first`.
pub struct Folder(pub PathBuf);

pub struct Outcome {
    pub code: i32,
    pub printed: String,
    pub said: String,
}

impl Outcome {
    #[track_caller]
    pub fn assert_says(&self, code: i32, words: &str) {
        let all = format!("{}{}", self.printed, self.said);
        assert!(self.code == code && all.contains(words), "exit code {}, and no {words:?} in {all}", self.code);
    }
}

impl Folder {
    pub fn new(name: &str) -> Self {
        let folder = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}", std::process::id())));
        fs::create_dir_all(&folder.0).unwrap();
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scala/app/src/test/formats");
        let runs = ["flows", "zeek", "eve", "window"].map(|name| (name, format!("2/{name}")));
        for (name, run) in runs.into_iter().chain([("numbers", "2".into()), ("first", "1".into())]) {
            std::os::unix::fs::symlink(stored.join(run), folder.0.join(name)).unwrap();
        }
        folder
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.join(name)).unwrap_or_default()
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.read(name).lines().map(|line| format!("{line}\n")).collect()
    }

    pub fn objects(&self, name: &str) -> Vec<Value> {
        objects(&self.read(name))
    }

    pub fn append(&self, name: &str, text: &str) {
        fs::create_dir_all(self.0.join(name).parent().unwrap()).unwrap();
        let mut file = fs::File::options().append(true).create(true).open(self.0.join(name)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.0.join(from), self.0.join(to)).unwrap();
    }

    /// The files that the command made, or left behind.
    pub fn has_partial_files(&self) -> bool {
        self.0.read_dir().unwrap().any(|entry| entry.unwrap().file_name().to_string_lossy().ends_with(".partial"))
    }

    /// A line of the shell, in which `predict` is the command.
    fn command(&self, line: &str) -> Command {
        let function = r#"predict() { PATH=/nowhere exec "$0" predict "$@"; }"#;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", &format!("{function}; {line}"), env!("CARGO_BIN_EXE_firesteel")]).current_dir(&self.0);
        command.env_clear().env("PATH", "/usr/bin:/bin").env("FIRESTEEL_HOME", &self.0).env("FIRESTEEL_CACHE", "cache");
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).stdin(Stdio::null()).output().unwrap();
        let [printed, said] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { code: output.status.code().unwrap_or(-1), printed, said }
    }

    /// The rows that a command without `--output` gives in a file of JSON Lines.
    #[track_caller]
    pub fn scored(&self, line: &str) -> Vec<Value> {
        self.run(&format!("rm -f scored.jsonl; {line} --output scored.jsonl")).assert_says(0, "predictions: ");
        self.objects("scored.jsonl")
    }

    /// Its messages go to the file `said`.
    pub fn start(&self, line: &str) -> Running {
        let mut command = self.command(&format!("{line} 2>>said"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let ((send, lines), printed) = (channel(), BufReader::new(child.stdout.take().unwrap()));
        std::thread::spawn(move || printed.lines().map_while(Result::ok).try_for_each(|line| send.send(line)));
        Running { child, lines }
    }

    #[track_caller]
    pub fn await_lines(&self, name: &str, count: usize) {
        let has_all = || self.read(name).matches('\n').count() >= count;
        assert!(soon(has_all), "{name} has {} lines. {}", self.lines(name).len(), self.read("said"));
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

pub struct Running {
    pub child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub fn send(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    #[track_caller]
    pub fn answer(&self) -> Value {
        serde_json::from_str(&self.lines.recv_timeout(DEADLINE).expect("an answer")).unwrap()
    }

    /// Its exit code, unless a signal ended it, and the lines that were not yet taken.
    pub fn end(mut self, signal: Option<i32>) -> (Option<i32>, String) {
        match signal {
            // SAFETY: the call takes numbers, and the child has not been waited for, so the id is still its own.
            Some(signal) => assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0),
            None => drop(self.child.stdin.take()),
        }
        assert!(soon(|| self.child.try_wait().unwrap().is_some()));
        (self.child.wait().unwrap().code(), self.lines.iter().map(|line| line + "\n").collect())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

pub fn soon(mut is_done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !is_done() {
        if start.elapsed() > DEADLINE {
            return false;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    true
}

pub fn objects(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// What was added to each row.
pub fn answers(rows: &[Value]) -> Vec<[Value; 3]> {
    rows.iter().map(|row| ["prediction", "probability", "score"].map(|key| row[key].clone())).collect()
}

/// Equal but for the last digits of what the network computes, keys without a value, and the types of numbers.
pub fn agree(got: &Value, was: &Value) -> bool {
    let number = |value: &Value| value.as_f64().or_else(|| value.as_str()?.parse().ok());
    match (got, was) {
        (Value::Object(own), Value::Object(other)) => {
            own.keys().chain(other.keys()).all(|key| key == "score" || agree(&got[key], &was[key]))
        }
        (Value::Array(got), Value::Array(was)) => {
            got.len() == was.len() && got.iter().zip(was).all(|(a, b)| agree(a, b))
        }
        (Value::Array(got), Value::String(was)) => {
            got.iter().filter_map(Value::as_str).eq(was.split(',').filter(|&item| item != "(empty)"))
        }
        (Value::Bool(got), Value::String(was)) => got.to_string() == *was,
        _ => got == was || number(got).zip(number(was)).is_some_and(|(got, was)| (got - was).abs() < 1e-4),
    }
}
