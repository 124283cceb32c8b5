//! Knows the logs of network sensors by their columns, in whatever format they are saved.

use firesteel_cells::names;

use crate::{Column, Declared, Format};

/// Names are set off by spaces and spelt as [`names::key`] makes them. One that ends in `*` stands for all that begin so.
struct Sensor {
    /// A log has all the names of one of these groups.
    marks: &'static [&'static str],
    times: &'static str,
    addresses: &'static str,
    others: &'static str,
}

const ZEEK: Sensor = Sensor {
    marks: &["ts uid", "ts fuid", "id.origp id.respp", "connstate history origpkts"],
    times: "ts",
    addresses: "id.origh id.resph origl2addr respl2addr txhosts rxhosts clientaddr serveraddr assignedaddr \
                requestedaddr mac",
    others: "uid uids fuid id.* proto service duration orig* resp* connstate localorig localresp missedbytes history \
             tunnelparents vlan innervlan communityid ipproto \
             transid rtt query qclass qclassname qtype qtypename rcode rcodename aa tc rd ra z answers ttls rejected \
             transdepth method host uri referrer version useragent requestbodylen statuscode statusmsg infocode \
             infomsg tags username password proxied \
             cipher curve servername resumed lastalert nextprotocol established sslhistory certchain* \
             clientcertchain* subject issuer clientsubject clientissuer snimatchescert validationstatus ja3 ja3s ja4* \
             authsuccess authattempts direction client server cipheralg macalg compressionalg kexalg hostkeyalg \
             hostkey hassh* connuids source depth analyzers mimetype filename isorig seenbytes totalbytes \
             missingbytes overflowbytes timedout parentfuid md5 sha1 sha256 extracted* name addl notice peer \
             user command arg filesize replycode replymsg datachannel.*",
};

const SURICATA: Sensor = Sensor {
    marks: &["timestamp eventtype flowid", "timestamp eventtype srcip", "eventtype destport"],
    times: "timestamp flow.start flow.end netflow.start netflow.end",
    addresses: "srcip destip flow.srcip flow.destip ether.* tunnel.srcip tunnel.destip",
    others: "flowid parentid pcapcnt iniface eventtype vlan srcport destport proto ipv icmptype icmpcode responseicmp* \
             pktsrc direction txid appproto* communityid flow.* netflow.* tcp.* alert.* anomaly.* dns.* http.* tls.* \
             ssh.* smb.* smtp.* ftp.* fileinfo.* dhcp.* quic.* sip.* snmp.* krb5.* nfs.* rdp.* mqtt.* ike.* drop.* \
             tunnel.* metadata.* stats.*",
};

/// The names of its CSV and of its JSON, and then those of its tables.
const NFDUMP: Sensor = Sensor {
    marks: &[
        "ts te td sa da",
        "firstseen srcaddr dstaddr",
        "inpackets inbytes src4addr",
        "datefirstseen",
        "dateflowstart",
    ],
    times: "ts te tr firstseen lastseen first last received tfirst tlast datef* datel*",
    addresses: "sa da nh nhb ra ismc odmc idmc osmc srcaddr dstaddr src4addr dst4addr src6addr dst6addr \
                srcipaddr* dstipaddr* x-srcip* x-dstip* srcnet dstnet next-hopip routerip insrcmac* indstmac* \
                outsrcmac* outdstmac*",
    others: "td sp dp pr flg fwd stos ipkt ibyt opkt obyt in out sas das smk dmk dtos dir svln dvln mpls* cl sl al eng \
             exid srcport dstport tcpflags srctos inpackets inbytes outpackets outbytes \
             durat* proto srcpt dstpt flags tos packets bytes flows pps bps bpp inpkt inbyte outpkt outbyte srcas \
             dstas srcgeo dstgeo input output event xevent",
};

/// The titles that `ra` prints, and the names by which one asks for them.
const ARGUS: Sensor = Sensor {
    marks: &["srcaddr dstaddr sport dport", "saddr daddr sport dport", "dur totpkts totbytes", "sttl dttl sload dload"],
    times: "starttime lasttime stime ltime",
    addresses: "srcaddr dstaddr saddr daddr srcip dstip srcmac dstmac smac dmac",
    others: "dur runtime idletime flgs proto sport dport dsport dir state cause stos dtos sttl dttl shops dhops totpkts \
             srcpkts dstpkts totbytes srcbytes dstbytes pkts spkts dpkts bytes sbytes dbytes totappbyte sappbytes \
             dappbytes load srcload dstload sload dload loss srcloss dstloss sloss dloss ploss rate srcrate dstrate \
             srate drate sintpkt dintpkt srcjitter dstjitter sjit djit srcwin dstwin swin dwin tcprtt synack ackdat \
             smeanpktsz dmeanpktsz smeansz dmeansz mean stddev sum min max trans",
};

/// Parts of the names that people give to what they add to a log.
const ADDED: [&str; 8] = ["label", "attack", "malicious", "benign", "threat", "verdict", "truth", "target"];

fn lists(list: &str, key: &str) -> bool {
    list.split(' ').any(|name| name.strip_suffix('*').map_or(name == key, |start| key.starts_with(start)))
}

fn keys(columns: &[Column]) -> Vec<String> {
    columns.iter().map(|column| names::key(&column.name)).collect()
}

fn find(keys: &[String]) -> Option<&'static Sensor> {
    let has_all = |group: &&str| group.split(' ').all(|name| keys.iter().any(|key| key == name));
    [&ZEEK, &SURICATA, &NFDUMP, &ARGUS].into_iter().find(|sensor| sensor.marks.iter().any(has_all))
}

pub fn is_log(columns: &[Column]) -> bool {
    find(&keys(columns)).is_some()
}

/// Says of each column whether a sensor wrote it, and whether as a time or an address.
pub fn declare(format: Format, columns: &mut [Column]) {
    let keys = keys(columns);
    let own = match format {
        Format::Zeek => Some(&ZEEK),
        Format::Nfdump => Some(&NFDUMP),
        _ => None,
    };
    let Some(sensor) = own.or_else(|| find(&keys)) else { return };
    let is_known = |key: &str| [sensor.times, sensor.addresses, sensor.others].iter().any(|list| lists(list, key));
    // In a sensor's own format, labels are appended, so what comes before one of its fields is a field too.
    let last = own.and_then(|_| keys.iter().rposition(|key| is_known(key)));
    for (place, (column, key)) in columns.iter_mut().zip(&keys).enumerate() {
        if (is_known(key) || Some(place) < last) && !ADDED.iter().any(|part| key.contains(part)) {
            column.declare(Declared::Sensor);
            for (list, what) in [(sensor.times, Declared::Time), (sensor.addresses, Declared::Address)] {
                if lists(list, key) {
                    column.declare(what);
                }
            }
        }
    }
}
