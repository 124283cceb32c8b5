use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Monitor {
    /// The `env` tag of every point.
    pub env: String,
    /// The `hostname` tag of lines that name no server, in themselves or in their Kafka key.
    pub hostname: String,
    /// The `log_format` line of your Nginx config, whole or only its format; several lines may follow each other.
    /// Without it, the common, combined and JSON formats are recognised.
    pub log_format: Option<String>,
    /// The addresses and networks of your balancers, such as `10.0.0.0/8`. The client of a request that came through
    /// one is taken from X-Forwarded-For.
    pub trusted_proxies: Vec<String>,
    /// The zone of the error log's times: a name such as `Europe/Berlin`, or an offset such as `+08:00`.
    pub time_zone: String,
    /// Holds the stream's offsets, its state and the lines it could not use. On YARN, a folder in HDFS.
    pub checkpoint_dir: String,
    /// The length of a window. It cannot change under an existing checkpoint.
    #[schemars(range(min = 1, max = 3600))]
    pub window_seconds: u32,
    /// How far behind the newest lines of its log a line may be and still count.
    #[schemars(range(min = 0, max = 86400))]
    pub watermark_seconds: u32,
    /// The time between batches.
    #[schemars(range(min = 1, max = 3600))]
    pub trigger_seconds: u32,
    /// The points of `top_urls`, and of `failing_urls`, for each server and window.
    #[schemars(range(min = 1, max = 1000))]
    pub top_urls: usize,
    /// The most values of the `path` tag that a server has in use. Further paths count as `(other)`.
    #[schemars(range(min = 2, max = 100000))]
    pub max_paths: usize,
    /// The points of `error_samples` for each server and window; 0 writes none.
    #[schemars(range(min = 0, max = 100))]
    pub error_samples: usize,
    /// What makes an anomaly, within one window of one server.
    pub thresholds: Thresholds,
    /// The result folder of a training run. Its model scores the records of `kafka.flow_topic`.
    pub model: Option<String>,
    /// The model's class that is no intrusion. By default, the benign class of its training run.
    pub benign_class: Option<String>,
    /// The field of a flow record that holds the address to blame for an intrusion. A nested one is named as in
    /// `source.ip`. A record without it is blamed on Zeek's `id.orig_h` or Suricata's `src_ip`.
    pub flow_address_field: String,
    /// Where lines come from.
    pub kafka: Kafka,
    /// Where points go.
    pub influxdb: InfluxDb,
}

impl Default for Monitor {
    fn default() -> Self {
        Self {
            env: "prod".into(),
            hostname: "unknown".into(),
            log_format: None,
            trusted_proxies: Vec::new(),
            time_zone: "UTC".into(),
            checkpoint_dir: "results/monitor".into(),
            window_seconds: 10,
            watermark_seconds: 120,
            trigger_seconds: 5,
            top_urls: 20,
            max_paths: 500,
            error_samples: 3,
            thresholds: Thresholds::default(),
            model: None,
            benign_class: None,
            flow_address_field: "IPV4_SRC_ADDR".into(),
            kafka: Kafka::default(),
            influxdb: InfluxDb::default(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Thresholds {
    /// Requests from one address, apart from those for a page's assets.
    #[schemars(range(min = 1))]
    pub ip_spike: u64,
    /// Distinct paths from one address, apart from a page's assets.
    #[schemars(range(min = 1, max = 4096))]
    pub scan: u64,
    /// The share of requests answered with 5xx.
    #[schemars(range(min = 0.000001, max = 1.0))]
    pub error_surge: f64,
    /// The fewest requests that can make an `error_surge`.
    #[schemars(range(min = 1))]
    pub error_surge_min_requests: u64,
    /// Flows from one address that the model does not call benign.
    #[schemars(range(min = 1))]
    pub intrusion: u64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { ip_spike: 50, scan: 20, error_surge: 0.1, error_surge_min_requests: 20, intrusion: 1 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Kafka {
    /// Brokers, as `host:port,host:port`.
    pub bootstrap_servers: String,
    /// Topics with access lines, error lines or both.
    pub topics: Vec<String>,
    /// The topic with flow records, read only when `model` is set.
    pub flow_topic: String,
    /// The topic that gets each alarm of `model`: its flow, with the class, the score and the reasons. With it, InfluxDB
    /// and `topics` are used only if a key of `influxdb` is set.
    pub alarm_topic: Option<String>,
    /// Where a stream without a checkpoint begins.
    pub starting_offsets: StartingOffsets,
    /// The most records in one batch.
    #[schemars(range(min = 1))]
    pub max_batch_records: u64,
    /// Further options of Spark's Kafka source, such as `kafka.security.protocol` or `failOnDataLoss`. Those of
    /// Kafka's own client begin with `kafka.`.
    pub options: BTreeMap<String, String>,
}

impl Default for Kafka {
    fn default() -> Self {
        Self {
            bootstrap_servers: "localhost:9092".into(),
            topics: vec!["web-logs".into(), "web-errors".into()],
            flow_topic: "flows".into(),
            alarm_topic: None,
            starting_offsets: StartingOffsets::Earliest,
            max_batch_records: 2_000_000,
            options: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StartingOffsets {
    Earliest,
    Latest,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct InfluxDb {
    /// The server, with `http://` or `https://`. By default, `http://localhost:8086`.
    pub url: Option<String>,
    /// The database, for InfluxDB 1.x. A login is taken from `INFLUX_USERNAME` and `INFLUX_PASSWORD`.
    pub database: String,
    /// The bucket. Setting it selects the endpoint of InfluxDB 2 and 3, whose token is taken from `INFLUX_TOKEN`.
    pub bucket: Option<String>,
    /// The organisation that owns `bucket`. InfluxDB 3 ignores it, so any name will do there.
    pub org: Option<String>,
    /// The most points in one request.
    #[schemars(range(min = 1, max = 1000000))]
    pub batch_points: u32,
    /// How long a write is retried before the stream stops. A restart then loses nothing.
    #[schemars(range(min = 1))]
    pub retry_seconds: u32,
}

impl Default for InfluxDb {
    fn default() -> Self {
        Self {
            url: None,
            database: "firesteel".into(),
            bucket: None,
            org: None,
            batch_points: 5000,
            retry_seconds: 3600,
        }
    }
}

fn require(holds: bool, complaint: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error(format!("monitor.{complaint}"))) }
}

impl Monitor {
    pub(crate) fn resolve(&mut self) -> Result<()> {
        let Self { kafka, influxdb, .. } = &*self;
        for (key, value) in [
            ("env", &self.env),
            ("hostname", &self.hostname),
            ("checkpoint_dir", &self.checkpoint_dir),
            ("kafka.bootstrap_servers", &kafka.bootstrap_servers),
            ("influxdb.database", &influxdb.database),
        ] {
            require(!value.trim().is_empty(), &format!("{key} is empty: give it a value, or leave the key out"))?;
        }
        for topic in kafka.topics.iter().chain([&kafka.flow_topic]).chain(&kafka.alarm_topic) {
            require(
                !topic.is_empty() && topic.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c)),
                &format!(
                    "kafka: \"{topic}\" is no topic name: use letters, digits, '.', '_' and '-', and list each one"
                ),
            )?;
        }
        require(
            !kafka.topics.is_empty() || self.model.is_some(),
            "kafka.topics is empty and monitor.model is not set, so there is nothing to read: set one of them",
        )?;
        require(
            self.model.is_none() || !kafka.topics.contains(&kafka.flow_topic),
            "kafka.flow_topic is also in monitor.kafka.topics: give flows a topic of their own",
        )?;
        if let Some(alarms) = &kafka.alarm_topic {
            require(self.model.is_some(), "kafka.alarm_topic is set, but monitor.model is not: name a model")?;
            require(
                *alarms != kafka.flow_topic && !kafka.topics.contains(alarms),
                "kafka.alarm_topic is a topic that the stream reads: give alarms a topic of their own",
            )?;
        }
        // Spark ignores an option that it does not know, and would then connect without the security that was meant.
        for name in kafka.options.keys() {
            let family = name.split_once('.').map(|(family, _)| family.to_lowercase());
            require(
                family.is_none_or(|family| ["kafka", "fetchoffset", "kafkaconsumer"].contains(&family.as_str())),
                &format!("kafka.options: Spark passes {name} on to Kafka only with a prefix: write kafka.{name}"),
            )?;
        }
        let is_address = |rest: &str| !rest.is_empty() && !rest.contains(['@', '?', '#', ' ']);
        let is_url =
            |url: &String| url.strip_prefix("http://").or(url.strip_prefix("https://")).is_some_and(is_address);
        require(
            influxdb.url.iter().all(is_url),
            "influxdb.url must look like http://host:8086, with no login or query: put a login in INFLUX_USERNAME and \
             INFLUX_PASSWORD, or a token in INFLUX_TOKEN",
        )?;
        let given = |value: &Option<String>| value.as_ref().is_some_and(|text| !text.is_empty());
        require(
            (given(&influxdb.bucket) && given(&influxdb.org)) || (influxdb.bucket.is_none() && influxdb.org.is_none()),
            "influxdb.bucket and monitor.influxdb.org go together: set both for InfluxDB 2.x, or neither for 1.x",
        )
    }
}
