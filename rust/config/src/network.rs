use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::training::Precision;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Network {
    /// Seconds of silence after which a rank counts as dead or frozen. A slow rank still sends heartbeats.
    #[schemars(range(min = 1, max = 86_400))]
    pub timeout_seconds: f64,
    /// Seconds to wait for executors that come late or replace lost ones, and for all ranks to start.
    #[schemars(range(min = 1, max = 86_400))]
    pub startup_seconds: u64,
    /// The ports that ranks may listen on, as `first-last`. Default: any free port.
    pub ports: Option<String>,
    /// The network interface, by name, that ranks listen on. Default: the address that Spark uses for the executor.
    pub interface: Option<String>,
    /// `bf16` halves the bytes of gradients on the wire.
    pub precision: Precision,
    /// Steps that each rank takes by itself before the ranks join their weights. Default: 1, or 8 or 16 for a
    /// classifier under `muon` on 40,000 rows or more, where the link is measured and found slow.
    #[schemars(range(min = 1, max = 32))]
    pub local_steps: Option<u64>,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            timeout_seconds: 15.0,
            startup_seconds: 120,
            ports: None,
            interface: None,
            precision: Precision::F32,
            local_steps: None,
        }
    }
}

impl Network {
    pub fn port_range(&self) -> Result<Option<std::ops::RangeInclusive<u16>>> {
        let Some(text) = &self.ports else { return Ok(None) };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first @ 1..), Ok(last)) if first <= last => Ok(Some(first..=last)),
            _ => Err(Error(format!("network.ports must be a range such as 47000-47100, not {text:?}"))),
        }
    }

    pub(crate) fn resolve(&mut self) -> Result<()> {
        self.port_range().map(drop)
    }
}
