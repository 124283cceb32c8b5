use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use firesteel_serve::{Control, Limits, Options, Server, Settings};
use serde_json::{Value, json};

pub const JSON: &str = "application/json";
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A file or a model that the release wrote.
pub fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scala/app/src/test/formats/2").join(name)
}

pub fn text(name: &str) -> String {
    fs::read_to_string(stored(name)).unwrap()
}

pub fn lines(name: &str) -> Vec<Value> {
    text(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// An alarm, for the model of `flows`.
pub fn flow() -> Value {
    json!({
        "duration": 0.001, "bytes": 6131, "packets": 14, "proto": "udp", "port": 80, "peer": 16777217, "local": false,
        "fragmented": "t", "state": "Half open",
    })
}

pub fn records(rows: &[Value]) -> String {
    json!({ "dataframe_records": rows }).to_string()
}

/// Puts a stored model into a folder of this name, in which a test may change it.
pub fn install(model: &str, name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("serve").join(name);
    fs::create_dir_all(&folder).unwrap();
    for file in ["model.json", "weights.safetensors"] {
        fs::copy(stored(model).join("model").join(file), folder.join(file)).unwrap();
    }
    folder
}

pub fn edit_card(folder: &Path, edit: impl FnOnce(&mut Value)) {
    let mut card = serde_json::from_slice(&fs::read(folder.join("model.json")).unwrap()).unwrap();
    edit(&mut card);
    fs::write(folder.join("model.json"), card.to_string()).unwrap();
}

pub fn settings(model: PathBuf) -> Settings {
    Settings {
        model,
        address: ([127, 0, 0, 1], 0).into(),
        token: None,
        explain: false,
        csv: Options::default(),
        limits: Limits::default(),
    }
}

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub struct Running {
    pub address: SocketAddr,
    pub control: Arc<Control>,
    thread: Option<JoinHandle<Result<(), String>>>,
}

impl Running {
    pub fn of(model: &str) -> Self {
        Self::new(settings(stored(model)))
    }

    pub fn within(limits: Limits) -> Self {
        Self::new(Settings { limits, ..settings(stored("flows")) })
    }

    pub fn new(settings: Settings) -> Self {
        let server = Server::bind(settings).unwrap();
        Self { address: server.address(), control: server.control(), thread: Some(std::thread::spawn(|| server.run())) }
    }

    pub fn connect(&self) -> Client {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Client(BufReader::new(stream))
    }

    pub fn post(&self, body: impl AsRef<[u8]>) -> Reply {
        self.connect().post(JSON, body)
    }

    pub fn metric(&self, name: &str) -> f64 {
        self.connect().metric(name)
    }

    pub fn outcome(mut self) -> Result<(), String> {
        eventually("the server to end", || self.thread.as_ref().unwrap().is_finished());
        self.thread.take().unwrap().join().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.control.stop();
    }
}

pub struct Client(pub BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

pub fn head(content_type: &str, length: usize) -> String {
    format!(
        "POST /invocations HTTP/1.1\r\nHost: here\r\nContent-Type: {content_type}\r\nContent-Length: {length}\r\n\r\n"
    )
}

impl Client {
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    pub fn reply(&mut self) -> Reply {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(self.0.read_line(&mut head).unwrap() > 0, "the connection ended after {head:?}");
        }
        let head = head.to_lowercase();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        self.0.read_exact(&mut body).unwrap();
        Reply { status: head[9..12].parse().unwrap(), head, body: String::from_utf8(body).unwrap() }
    }

    pub fn post(&mut self, content_type: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send([head(content_type, body.as_ref().len()).as_bytes(), body.as_ref()].concat()).reply()
    }

    pub fn get(&mut self, path: &str) -> Reply {
        self.send(format!("GET {path} HTTP/1.1\r\nHost: here\r\n\r\n")).reply()
    }

    /// `name` has its labels, and lacks the prefix.
    pub fn metric(&mut self, name: &str) -> f64 {
        let (page, start) = (self.get("/metrics").body, format!("firesteel_{name} "));
        page.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok()).unwrap_or_else(|| panic!("{page}"))
    }

    /// Waits until the server has closed the connection, and gives what came before.
    pub fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        self.0.read_to_end(&mut rest).unwrap();
        rest
    }
}

impl Reply {
    #[track_caller]
    pub fn predictions(&self) -> Vec<Value> {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str::<Value>(&self.body).unwrap()["predictions"].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn is(&self, status: u16, cause: &str) {
        let error: Value = serde_json::from_str(&self.body).unwrap();
        assert!(self.status == status && error["message"].as_str().unwrap_or_default().contains(cause), "{self:?}");
        assert!(error["error_code"].is_string());
    }
}
