//! An incident as it is told, and its form in the Elastic Common Schema.

use std::net::IpAddr;

use firesteel_cells::{names, times};
use serde_json::{Value, json};

use super::case::{Case, ENOUGH};

const FORMAT_VERSION: u32 = 1;
const LEADING: usize = 5;

#[derive(Clone, Debug)]
pub struct Incident {
    /// The same each time that it is told.
    pub id: String,
    pub source: String,
    /// In microseconds since 1970.
    pub start: i64,
    pub end: i64,
    /// From 0 to 100.
    pub risk: f64,
    pub is_open: bool,
    pub count: u64,
    /// The alarms that were its targets' replies.
    pub replies: u64,
    /// The leading ones, each with its alarms.
    pub classes: Vec<(String, u64)>,
    pub targets: Vec<(String, u64)>,
    pub ports: Vec<(String, u64)>,
    /// Each column with its mean contribution, and the value that contributed most.
    pub reasons: Vec<(String, f64, String)>,
    /// As JSON.
    pub flows: Vec<String>,
    /// From, until, and the alarms.
    pub timeline: Vec<(i64, i64, u64)>,
}

impl Incident {
    pub(super) fn new(source: &str, case: &Case, is_open: bool) -> Self {
        let (count, size, length) = (case.count as f64, (case.weight / ENOUGH).ln_1p(), case.bin_length());
        let each = case.reasons.iter().map(|(column, (sum, _, value))| (column.clone(), sum / count, value.clone()));
        let mut reasons: Vec<_> = each.collect();
        reasons.sort_by(|a, b| b.1.total_cmp(&a.1));
        reasons.truncate(LEADING);
        Self {
            id: format!("{source}@{}", times::iso(case.opened)),
            source: source.into(),
            start: case.start,
            end: case.end,
            risk: (1000.0 * size / (size + 1.0) * (0.75 + 0.25 * case.scores / count)).round() / 10.0,
            is_open,
            count: case.count,
            replies: case.replies,
            classes: case.classes.leading(LEADING),
            targets: case.targets.leading(LEADING),
            ports: case.ports.leading(LEADING),
            reasons,
            flows: case.flows.clone(),
            timeline: case.bins.iter().map(|(bin, &alarms)| (bin * length, (bin + 1) * length, alarms)).collect(),
        }
    }

    pub fn worst_first(all: &mut [Self]) {
        all.sort_by(|a, b| b.risk.total_cmp(&a.risk).then((b.count, a.start).cmp(&(a.count, b.start))));
    }

    pub fn class(&self) -> &str {
        self.classes.first().map_or("", |class| &class.0)
    }

    /// One line. Every line of one incident has the same `event.id`.
    pub fn write(&self, out: &mut Vec<u8>) {
        // Elastic refuses a whole document whose `ip` is none, as an anonymised address is.
        let host = |address: &str| match address.parse::<IpAddr>() {
            Ok(_) => json!({"ip": address, "address": address}),
            Err(_) => json!({"address": address}),
        };
        let listed = |all: &[(String, u64)], key: &str, value: fn(&str) -> Value| -> Value {
            all.iter().map(|(name, count)| json!({key: value(name), "count": count})).collect()
        };
        let [text, number]: [fn(&str) -> Value; 2] = [|it| it.into(), |it| it.parse::<u16>().ok().into()];
        let mut destination = host(self.targets.first().map_or("", |target| &target.0));
        self.ports.first().inspect(|port| destination["port"] = number(&port.0));
        let reason =
            |(column, contribution, value): &_| json!({"column": column, "value": value, "contribution": contribution});
        let line = json!({
            "@timestamp": times::iso(self.start),
            "ecs": {"version": "8.11.0"},
            "message": format!("{}: {} from {}", self.class(), names::count(self.count, "alarm"), self.source),
            "event": {
                "kind": "alert",
                "category": ["intrusion_detection"],
                "type": ["info"],
                "id": self.id,
                "start": times::iso(self.start),
                "end": times::iso(self.end),
                "risk_score": self.risk,
            },
            "source": host(&self.source),
            "destination": destination,
            "rule": {"name": self.class()},
            "firesteel": {
                "format_version": FORMAT_VERSION,
                "status": if self.is_open { "open" } else { "closed" },
                "class": self.class(),
                "count": self.count,
                "replies": self.replies,
                "classes": listed(&self.classes, "class", text),
                "targets": listed(&self.targets, "address", text),
                "ports": listed(&self.ports, "port", number),
                "reasons": self.reasons.iter().map(reason).collect::<Value>(),
                "flows": self.flows.iter().map(|flow| serde_json::from_str(flow).unwrap_or_else(|_| text(flow))).collect::<Value>(),
            },
        });
        out.extend(line.to_string().bytes().chain([b'\n']));
    }
}
