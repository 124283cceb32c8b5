//! Seeded, synthetic flows in the 46 columns of NF-UQ-NIDS-v2. The classes can be learnt, but they overlap.

use std::io::{self, Write};

use firesteel_model::random::{Purpose, Random};

const HEADER: &str = "IPV4_SRC_ADDR,L4_SRC_PORT,IPV4_DST_ADDR,L4_DST_PORT,PROTOCOL,L7_PROTO,IN_BYTES,IN_PKTS,\
OUT_BYTES,OUT_PKTS,TCP_FLAGS,CLIENT_TCP_FLAGS,SERVER_TCP_FLAGS,FLOW_DURATION_MILLISECONDS,DURATION_IN,DURATION_OUT,\
MIN_TTL,MAX_TTL,LONGEST_FLOW_PKT,SHORTEST_FLOW_PKT,MIN_IP_PKT_LEN,MAX_IP_PKT_LEN,SRC_TO_DST_SECOND_BYTES,\
DST_TO_SRC_SECOND_BYTES,RETRANSMITTED_IN_BYTES,RETRANSMITTED_IN_PKTS,RETRANSMITTED_OUT_BYTES,RETRANSMITTED_OUT_PKTS,\
SRC_TO_DST_AVG_THROUGHPUT,DST_TO_SRC_AVG_THROUGHPUT,NUM_PKTS_UP_TO_128_BYTES,NUM_PKTS_128_TO_256_BYTES,\
NUM_PKTS_256_TO_512_BYTES,NUM_PKTS_512_TO_1024_BYTES,NUM_PKTS_1024_TO_1514_BYTES,TCP_WIN_MAX_IN,TCP_WIN_MAX_OUT,\
ICMP_TYPE,ICMP_IPV4_TYPE,DNS_QUERY_ID,DNS_QUERY_TYPE,DNS_TTL_ANSWER,FTP_COMMAND_RET_CODE,Label,Attack,Dataset";

const ICMP: u64 = 1;
const TCP: u64 = 6;
const UDP: u64 = 17;
/// The share of attacks that behave like benign traffic, and that no model can therefore find.
const DISGUISED: f64 = 0.03;

/// One way in which a class behaves. Sizes are medians of log-normal spreads.
struct Habit {
    class: &'static str,
    /// Flows in a hundred.
    share: u64,
    protocol: u64,
    /// None means any port.
    ports: &'static [u64],
    packets: f64,
    /// Packets back for each packet sent.
    replies: f64,
    packet_bytes: [f64; 2],
    milliseconds: f64,
}

const fn habit(class: &'static str, share: u64, protocol: u64, ports: &'static [u64], sizes: [f64; 5]) -> Habit {
    let [packets, replies, sent, received, milliseconds] = sizes;
    Habit { class, share, protocol, ports, packets, replies, packet_bytes: [sent, received], milliseconds }
}

const HABITS: [Habit; 12] = [
    habit("Benign", 28, TCP, &[443, 443, 80], [14.0, 1.3, 160.0, 900.0, 900.0]),
    habit("Benign", 12, UDP, &[53], [1.0, 1.0, 70.0, 140.0, 20.0]),
    habit("Benign", 4, TCP, &[22, 21, 445], [60.0, 1.0, 130.0, 300.0, 20_000.0]),
    habit("Benign", 1, ICMP, &[0], [4.0, 1.0, 84.0, 84.0, 3000.0]),
    habit("DDoS", 12, UDP, &[80, 53, 123], [6.0, 0.0, 60.0, 0.0, 1500.0]),
    habit("DDoS", 6, TCP, &[80, 443], [4.0, 0.1, 60.0, 40.0, 300.0]),
    habit("DoS", 14, TCP, &[80], [5.0, 0.5, 140.0, 44.0, 4000.0]),
    habit("scanning", 9, TCP, &[], [1.0, 0.6, 44.0, 40.0, 2.0]),
    habit("scanning", 1, ICMP, &[0], [1.0, 0.5, 40.0, 40.0, 2.0]),
    habit("password", 6, TCP, &[22, 21, 80], [11.0, 1.0, 100.0, 130.0, 1800.0]),
    habit("injection", 4, TCP, &[80, 8080], [7.0, 0.9, 480.0, 420.0, 150.0]),
    habit("Bot", 3, TCP, &[8080, 443], [5.0, 0.9, 110.0, 90.0, 25.0]),
];

pub fn write(out: &mut impl Write, rows: usize) -> io::Result<()> {
    let mut dice = Dice(Random::new(0, Purpose::Synthetic, &[]));
    writeln!(out, "{HEADER}")?;
    for _ in 0..rows {
        let own = dice.habit(&HABITS);
        let shown = if dice.0.unit() < DISGUISED { dice.habit(&HABITS[..4]) } else { own };
        let [from, to] = [0, 1].map(|_| dice.below(254) + 1);
        // Both networks are reserved for documentation.
        write!(out, "198.51.100.{from},{},192.0.2.{to}", 1024 + dice.below(64_000))?;
        measures(shown, &mut dice).iter().try_for_each(|number| write!(out, ",{number}"))?;
        writeln!(out, ",{},{},synthetic", u8::from(own.class != "Benign"), own.class)?;
    }
    out.flush()
}

/// The columns from L4_DST_PORT to FTP_COMMAND_RET_CODE.
fn measures(habit: &Habit, dice: &mut Dice) -> Vec<u64> {
    let port = if habit.ports.is_empty() { 1 + dice.below(10_000) } else { dice.pick(habit.ports) };
    let application = [(21, 1), (22, 92), (53, 5), (80, 7), (443, 91), (8080, 7)].iter().find(|known| known.0 == port);
    let sent = dice.around(habit.packets, 0.6).max(1);
    let packets = [sent, dice.around(sent as f64 * habit.replies, 0.3)];
    let sizes = [0, 1].map(|side| dice.around(habit.packet_bytes[side], 0.35).clamp(40, 1500) * packets[side].min(1));
    let bytes = [0, 1].map(|side| packets[side] * sizes[side]);
    let duration = dice.around(habit.milliseconds, 1.0);
    let is_tcp = u64::from(habit.protocol == TCP);
    let flags = packets.map(|count| is_tcp * [0, 2, 18, 22, 26, 27][count.min(5) as usize]);
    let (ttl, longest) = (dice.pick(&[64, 64, 128]) - dice.below(12), sizes[0].max(sizes[1]));
    let shortest = if is_tcp == 1 { 40 } else { sizes[0].min(longest) };
    let rates = bytes.map(|bytes| bytes * 1000 / duration.max(1000));
    let again = packets.map(|count| is_tcp * dice.around(count as f64 * 0.03, 1.0).min(count));

    let mut row = vec![port, habit.protocol, application.map_or(0, |known| known.1)];
    row.extend([bytes[0], packets[0], bytes[1], packets[1], flags[0] | flags[1], flags[0], flags[1]]);
    row.extend([duration, duration, duration * packets[1].min(1), ttl, ttl, longest, shortest, shortest, longest]);
    row.extend([rates[0], rates[1], again[0] * sizes[0], again[0], again[1] * sizes[1], again[1]]);
    row.extend(rates.map(|rate| rate * 8));
    row.extend(
        [0..129, 129..257, 257..513, 513..1025, 1025..1515]
            .map(|bin| (0..2).filter(|&side| bin.contains(&sizes[side])).map(|side| packets[side]).sum::<u64>()),
    );
    row.extend(packets.map(|count| is_tcp * count.min(1) * dice.pick(&[8192, 29_200, 65_535])));
    let (is_icmp, is_dns) = (u64::from(habit.protocol == ICMP), u64::from(port == 53));
    row.extend([is_icmp * 2048, is_icmp * 8, is_dns * dice.below(65_536), is_dns * dice.pick(&[1, 1, 28])]);
    row.extend([is_dns * packets[1].min(1) * dice.around(300.0, 1.0), u64::from(port == 21) * dice.pick(&[230, 530])]);
    row
}

struct Dice(Random);

impl Dice {
    fn below(&mut self, limit: u64) -> u64 {
        self.0.below(limit as usize) as u64
    }

    fn pick(&mut self, choices: &[u64]) -> u64 {
        choices[self.below(choices.len() as u64) as usize]
    }

    fn around(&mut self, median: f64, deviation: f64) -> u64 {
        (median * (deviation * self.0.normal()).exp()).round() as u64
    }

    fn habit<'a>(&mut self, habits: &'a [Habit]) -> &'a Habit {
        let place = self.below(habits.iter().map(|habit| habit.share).sum());
        let mut slots = habits.iter().flat_map(|habit| std::iter::repeat_n(habit, habit.share as usize));
        slots.nth(place as usize).expect("the place is below the sum of the shares")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    fn flows() -> String {
        let mut bytes = Vec::new();
        super::write(&mut bytes, 2000).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn flows_repeat_have_46_columns_and_are_mostly_benign() {
        let text = flows();
        assert_eq!(text, flows());
        let mut classes = BTreeMap::new();
        for cells in text.lines().map(|line| line.split(',').collect::<Vec<_>>()) {
            assert_eq!(cells.len(), 46);
            *classes.entry(cells[44]).or_insert(0) += 1;
        }
        assert_eq!(classes.remove("Attack"), Some(1));
        assert_eq!(classes.len(), 7);
        assert_eq!(classes.iter().max_by_key(|(_, rows)| **rows).unwrap().0, &"Benign");
    }
}
