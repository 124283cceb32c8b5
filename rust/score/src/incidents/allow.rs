//! The traffic whose alarms are known to be harmless.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Sighting;
use crate::{Result, invalid};

#[derive(Clone, Copy, Debug)]
enum Condition {
    From(IpNet),
    To(IpNet),
    Ports(u16, u16),
}

/// An alarm is allowed if it meets all conditions of one entry.
#[derive(Clone, Debug, Default)]
pub struct AllowList(Vec<Vec<Condition>>);

impl AllowList {
    /// Entries are set off by commas or lines, and `+` joins conditions. `#` begins a comment.
    pub fn parse(text: &str) -> Result<Self> {
        let lines = text.trim_start_matches('\u{feff}').lines().filter_map(|line| line.split('#').next());
        let entries = lines.flat_map(|line| line.split(',')).filter(|entry| !entry.trim().is_empty());
        let read = |word: &str| {
            condition(word.trim()).ok_or_else(|| {
                invalid(format!(
                    "--allow: {:?} is no file, network or port. Write a source as 10.0.0.0/8, a destination as \
                     to:10.0.0.53, and a port as 53 or 6000-6100",
                    word.trim()
                ))
            })
        };
        entries.map(|entry| entry.split('+').map(read).collect()).collect::<Result<_>>().map(Self)
    }

    pub(super) fn allows(&self, flow: &Sighting) -> bool {
        let has = |network: IpNet, address: &str| {
            address.parse::<IpAddr>().is_ok_and(|own| network.contains(&own) || network.contains(&own.to_canonical()))
        };
        let holds = |condition: &Condition| match *condition {
            Condition::From(network) => has(network, flow.source),
            Condition::To(network) => has(network, flow.destination),
            Condition::Ports(first, last) => flow.port.is_some_and(|port| (first..=last).contains(&port)),
        };
        self.0.iter().any(|entry| entry.iter().all(holds))
    }
}

fn condition(word: &str) -> Option<Condition> {
    let network = |text: &str| text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    if let Some(destination) = word.strip_prefix("to:") {
        return network(destination.trim()).map(Condition::To);
    }
    let (first, last) = word.split_once('-').unwrap_or((word, word));
    let ports = first.parse().ok().zip(last.parse().ok()).filter(|(first, last)| first <= last);
    ports.map(|(first, last)| Condition::Ports(first, last)).or_else(|| network(word).map(Condition::From))
}
