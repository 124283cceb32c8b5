//! Flow records: one JSON object each.

use serde_json::Value;

use super::fields::{Role, Scalar};
use super::time::Zone;

/// What a flow record says besides the model's inputs.
pub(crate) struct Flow {
    pub time: i64,
    /// Empty if the record names none, as is `address`.
    pub hostname: String,
    pub address: String,
}

impl Flow {
    /// NetFlow exports often carry no time; such a record is dated by its arrival.
    pub(crate) fn parse(line: &str, address_field: &str, zone: &Zone, arrival: i64) -> Option<Self> {
        let record = serde_json::from_str(line).ok().filter(Value::is_object)?;
        let nested = |name: &str| name.split('.').try_fold(&record, |within, key| within.get(key));
        let field = |name: &str| match record.get(name).or_else(|| nested(name)) {
            Some(Value::String(text)) => Scalar::Text(text.into()),
            Some(Value::Number(number)) => number.as_f64().map_or(Scalar::Absent, Scalar::Fraction),
            _ => Scalar::Absent,
        };
        let is_suricatas = record.get("event_type").is_some();
        let addresses = [address_field, "id.orig_h", "src_ip"].map(|name| field(name).into_text());
        let time = match (field("ts"), field(if is_suricatas { "timestamp" } else { "time" })) {
            (Scalar::Absent, Scalar::Absent) => arrival,
            (ts, time) => ts.time(Role::Epoch, zone, arrival).or_else(|| time.time(Role::Time, zone, arrival))?,
        };
        Some(Self {
            time,
            hostname: field("hostname").into_text().into_owned(),
            address: addresses.into_iter().find(|address| !address.is_empty()).unwrap_or_default().into_owned(),
        })
    }
}
