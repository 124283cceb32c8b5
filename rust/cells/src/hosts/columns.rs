//! Finds the columns that say when a flow was, and between whom.

use serde::{Deserialize, Serialize};

use crate::names::{self, Index};
use crate::{Error, Result};

/// The names that Zeek, Suricata, nfdump, Argus, Elastic and the NetFlow sets use, as [`names::key`] spells them. A role
/// takes the first entry of which the input has a column, and `+` joins the columns of one entry.
const TIME: &str = "ts flow.start+netflow.start+timestamp starttime stime firstseen datefirstseen datefirstseen(raw) \
                    dateflowstart first tfirst flowstartmilliseconds flowstartseconds flowstart firstswitched \
                    timestart timeflowstartns timeflowstart event.start @timestamp time datetime start";
const SOURCE: &str = "id.origh idorigh srcip sa srcaddr saddr src4addr+src6addr ipv4srcaddr+ipv6srcaddr srcipaddr \
                      srcipaddr(..) sourceip source.ip sourceipv4address+sourceipv6address sourceaddress sip src \
                      source";
const DESTINATION: &str = "id.resph idresph destip dstip da dstaddr daddr dst4addr+dst6addr ipv4dstaddr+ipv6dstaddr \
                           dstipaddr dstipaddr(..) destinationip destination.ip \
                           destinationipv4address+destinationipv6address destinationaddress dip dst destination";
const PORT: &str = "id.respp idrespp destport dstport dp dport dsport dstpt l4dstport destinationport destination.port \
                    destinationtransportport port";
const SOURCE_PORT: &str = "id.origp idorigp srcport sp sport srcpt l4srcport sourceport source.port \
                           sourcetransportport";
const BYTES: &str = "origipbytes+respipbytes origbytes+respbytes flow.bytestoserver+flow.bytestoclient netflow.bytes \
                     totbytes ibyt+obyt inbytes+outbytes inbyte+outbyte bytes bytesin+bytesout sbytes+dbytes \
                     srcbytes+dstbytes network.bytes octetdeltacount totallengthoffwdpackets+totallengthofbwdpackets \
                     totallengthoffwdpacket+totallengthofbwdpacket totlenfwdpkts+totlenbwdpkts";
const REPLIES: &str = "resppkts respbytes flow.pktstoclient dstpkts dpkts outpkts numpktsin totalbackwardpackets \
                       totalbwdpackets totbwdpkts destination.packets dstbytes";

/// The columns of each role. Of several, bytes are summed, and for any other role the first with a value counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Columns<T = String> {
    pub time: Vec<T>,
    pub source: Vec<T>,
    pub destination: Vec<T>,
    pub port: Vec<T>,
    pub source_port: Vec<T>,
    pub bytes: Vec<T>,
    /// What the destination sent back. Without it, each direction is taken to be a flow of its own.
    pub replies: Vec<T>,
}

impl<T> Columns<T> {
    fn roles(&self) -> [&Vec<T>; 7] {
        [&self.time, &self.source, &self.destination, &self.port, &self.source_port, &self.bytes, &self.replies]
    }

    /// Whether it has the time and both addresses.
    pub fn is_enough(&self) -> bool {
        self.roles()[..3].iter().all(|role| !role.is_empty())
    }

    fn of_roles([time, source, destination, port, source_port, bytes, replies]: [Vec<T>; 7]) -> Self {
        Self { time, source, destination, port, source_port, bytes, replies }
    }
}

impl Columns {
    /// Keeps these names, which the user gave, and fills the other roles from the `header` of `owner` where it can.
    pub fn completed(&self, header: &[impl AsRef<str>], owner: &str) -> Result<Self> {
        let header = names::distinct(header);
        let (index, keys) = (Index::new(&header, owner), Vec::from_iter(header.iter().map(|name| names::key(name))));
        let usual = |list: &str| {
            let present =
                |entry: &str| entry.split('+').filter_map(|key| keys.iter().position(|own| own == key)).collect();
            list.split_whitespace().map(present).find(|places: &Vec<usize>| !places.is_empty()).unwrap_or_default()
        };
        let mut found: [Vec<String>; 7] = Default::default();
        let lists = [TIME, SOURCE, DESTINATION, PORT, SOURCE_PORT, BYTES, REPLIES];
        for ((own, given), list) in found.iter_mut().zip(self.roles()).zip(lists) {
            let places = if given.is_empty() { usual(list) } else { index.all(given, "Check data_source.hosts")? };
            *own = places.into_iter().map(|place| header[place].clone()).collect();
        }
        Ok(Self::of_roles(found))
    }

    /// Refuses columns that lack the time or an address, which `purpose` needs.
    pub fn required(self, owner: &str, purpose: &str) -> Result<Self> {
        let needed = [("time", &self.time), ("source", &self.source), ("destination", &self.destination)];
        let lacking: Vec<_> = needed.iter().filter(|role| role.1.is_empty()).map(|role| role.0).collect();
        if lacking.is_empty() {
            return Ok(self);
        }
        let keys: Vec<_> = lacking.iter().map(|role| format!("data_source.hosts.{role}")).collect();
        Err(Error(format!(
            "{purpose} need each flow's {}, and {owner} has no column of a usual name for that: set {}",
            lacking.join(" and "),
            keys.join(" and ")
        )))
    }

    /// Each once.
    pub fn names(&self) -> Vec<String> {
        let mut all: Vec<String> = Vec::new();
        for name in self.roles().into_iter().flatten() {
            if !all.contains(name) {
                all.push(name.clone());
            }
        }
        all
    }

    /// Those that a sensor may leave out of every record.
    pub fn optional(&self) -> Vec<String> {
        let is_needed = |name: &String| self.roles()[..3].iter().any(|role| role[..] == *std::slice::from_ref(name));
        self.names().into_iter().filter(|name| !is_needed(name)).collect()
    }

    /// Where an input has them. Of a role's several columns, one is enough.
    pub fn places(&self, index: &Index) -> Result<Columns<usize>> {
        let mut found: [Vec<usize>; 7] = Default::default();
        for (own, role) in found.iter_mut().zip(self.roles()) {
            own.extend(role.iter().filter_map(|name| index.find(name)));
            if own.is_empty() {
                index.all(role, "The model's host features need it")?;
            }
        }
        Ok(Columns::of_roles(found))
    }
}
