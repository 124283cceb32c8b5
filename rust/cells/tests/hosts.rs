//! Host features: their values, and that every way of making them agrees.

use std::collections::BTreeMap;

use firesteel_cells::hosts::{self, Columns, Flow, LEAD, SECOND, Sweep, Tracker, UNTIMED, WIDTH};
use firesteel_cells::names::Index;
use firesteel_cells::{Records, Value};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// A period of each horizon begins here.
const START: i64 = 1_700_000_400 * SECOND;

fn flow(seconds: f64, source: u64, destination: u64, port: u32) -> Flow {
    Flow { time: START + (seconds * 1e6) as i64, source, destination, port, bytes: 100.0, is_answered: true }
}

fn observed(tracker: &mut Tracker, flows: &[Flow]) -> Vec<[f32; WIDTH]> {
    flows.iter().map(|flow| tracker.observe(flow)).collect()
}

fn feature(flows: &[Flow], name: &str) -> Vec<f32> {
    let at = hosts::feature_names().iter().position(|other| other == name).expect(name);
    observed(&mut Tracker::default(), flows).iter().map(|row| row[at]).collect()
}

fn blank(rows: usize) -> Records {
    let mut records = Records::new(1);
    (0..rows).for_each(|_| records.end_row_with(None, None));
    records
}

/// The first line is the header.
fn read(table: &str) -> (Records, Vec<Option<Flow>>) {
    let mut lines = table.lines().map(|line| line.trim().split(',').collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let mut records = Records::new(header.len());
    for line in lines {
        line.into_iter().for_each(|text| records.push(Value::Text(text)));
        records.end_row_with(None, None);
    }
    let columns = Columns::default().completed(&header, "the input").unwrap();
    let flows = columns.places(&Index::new(&header, "the input")).unwrap().flows(&records, None);
    (records, flows)
}

fn bits(features: &[f32]) -> Vec<u32> {
    features.iter().map(|feature| feature.to_bits()).collect()
}

#[test]
fn a_small_example_has_the_values_that_were_worked_out_for_it() {
    let flows = [
        flow(0.0, 1, 2, 80),
        Flow { bytes: 50.0, is_answered: false, ..flow(1.0, 1, 2, 22) },
        Flow { bytes: 7.0, is_answered: false, ..flow(2.5, 1, 3, 80) },
        flow(3.0, 4, 2, 80),
        flow(4.0, 1, 2, 80),
    ];
    let expected = [
        ("source_flows_10s", [1.0, 2.0, 3.0, 1.0, 4.0]),
        ("source_flows_1m", [1.0, 2.0, 3.0, 1.0, 4.0]),
        ("source_flows_10m", [1.0, 2.0, 3.0, 1.0, 4.0]),
        ("source_bytes_1m", [100.0, 150.0, 157.0, 100.0, 257.0]),
        ("source_new_peers_1m", [1.0, 0.0, 2.0, 1.0, 0.0]),
        ("source_new_peers_10m", [1.0, 0.0, 2.0, 1.0, 0.0]),
        ("source_new_ports_1m", [1.0, 2.0, 3.0, 1.0, 0.0]),
        ("source_new_ports_10m", [1.0, 2.0, 3.0, 1.0, 0.0]),
        ("source_unanswered_1m", [0.0, 1.0, 2.0, 0.0, 2.0]),
        ("source_unanswered_10m", [0.0, 1.0, 2.0, 0.0, 2.0]),
        ("destination_flows_10s", [1.0, 2.0, 1.0, 3.0, 4.0]),
        ("destination_flows_1m", [1.0, 2.0, 1.0, 3.0, 4.0]),
        ("destination_flows_10m", [1.0, 2.0, 1.0, 3.0, 4.0]),
        ("destination_bytes_1m", [100.0, 150.0, 7.0, 250.0, 350.0]),
        ("destination_new_peers_1m", [1.0, 0.0, 1.0, 2.0, 0.0]),
        ("destination_new_peers_10m", [1.0, 0.0, 1.0, 2.0, 0.0]),
        ("destination_new_ports_1m", [1.0, 2.0, 1.0, 3.0, 0.0]),
        ("destination_new_ports_10m", [1.0, 2.0, 1.0, 3.0, 0.0]),
        ("destination_unanswered_1m", [0.0, 1.0, 1.0, 1.0, 1.0]),
        ("destination_unanswered_10m", [0.0, 1.0, 1.0, 1.0, 1.0]),
        ("pair_flows_10s", [1.0, 2.0, 1.0, 1.0, 3.0]),
        ("pair_flows_1m", [1.0, 2.0, 1.0, 1.0, 3.0]),
        ("pair_flows_10m", [1.0, 2.0, 1.0, 1.0, 3.0]),
        ("pair_bytes_1m", [100.0, 150.0, 7.0, 100.0, 250.0]),
        ("pair_bytes_10m", [100.0, 150.0, 7.0, 100.0, 250.0]),
        ("pair_new_ports_1m", [1.0, 2.0, 1.0, 1.0, 0.0]),
        ("pair_new_ports_10m", [1.0, 2.0, 1.0, 1.0, 0.0]),
        ("pair_unanswered_1m", [0.0, 1.0, 1.0, 0.0, 1.0]),
        ("pair_unanswered_10m", [0.0, 1.0, 1.0, 0.0, 1.0]),
        ("pair_gap_seconds", [3600.0, 1.0, 3600.0, 3600.0, 3.0]),
        ("service_gap_seconds", [3600.0, 3600.0, 3600.0, 3600.0, 4.0]),
        ("service_regularity", [0.0; 5]),
    ];
    assert_eq!(hosts::feature_names(), expected.map(|it| it.0));
    for (name, values) in expected {
        assert_eq!(feature(&flows, name), values, "{name}");
    }
}

#[test]
fn counts_fade_with_their_horizon_and_a_peer_becomes_new_again() {
    let flows = [0.0, 0.0, 0.0, 0.0, 15.0, 105.0, 900.0, 5000.0].map(|time| flow(time, 1, 2, 80));
    let later = |name| feature(&flows, name)[4..].to_vec();
    assert_eq!(later("source_flows_10s"), [3.0, 1.0, 1.0, 1.0]);
    assert_eq!(later("source_bytes_1m"), [500.0, 225.0, 100.0, 100.0]);
    assert_eq!(later("source_flows_10m"), [5.0, 6.0, 4.0, 1.0]);
    assert_eq!(later("source_new_peers_1m"), [0.0, 1.0, 1.0, 1.0]);
    assert_eq!(later("source_new_peers_10m"), [0.0, 0.0, 2.0, 1.0]);
    assert_eq!(later("pair_gap_seconds"), [15.0, 90.0, 795.0, 3600.0]);
}

#[test]
fn a_flow_the_other_way_within_a_minute_is_an_answer() {
    let flows = [flow(0.0, 1, 2, 80), flow(1.0, 2, 1, 80), flow(2.0, 1, 2, 80), flow(70.0, 1, 2, 80)];
    let flows = flows.map(|flow| Flow { is_answered: false, ..flow });
    assert_eq!(feature(&flows, "source_unanswered_10m"), [1.0, 0.0, 1.0, 2.0]);
}

#[test]
fn a_beacon_is_regular_even_in_bursts_and_after_a_ragged_start() {
    let regularity =
        |times: &[f64]| feature(&Vec::from_iter(times.iter().map(|&time| flow(time, 1, 2, 443))), "service_regularity");
    assert_eq!(regularity(&[0.0, 60.0, 120.0, 180.0]), [0.0, 0.0, 0.0, 1.0]);
    assert_eq!(regularity(&[0.0, 0.1, 60.0, 60.2, 120.0, 120.3, 180.0, 180.1])[7], 1.0);
    // The gaps 30, 30 and 60 stray from their mean by 40 in all, of 120.
    assert!((regularity(&[0.0, 30.0, 60.0, 120.0])[3] - 2.0 / 3.0).abs() < 1e-6);
    assert_eq!(regularity(&[0.0, 2.0, 4.0, 900.0])[3], 0.0);
    let settled = regularity(&[0.0, 200.0, 210.0, 220.0, 230.0, 240.0, 250.0, 260.0, 270.0]);
    assert!(settled[7] < 0.1 && settled[8] == 1.0, "{settled:?}");
}

#[test]
fn a_late_row_counts_at_its_hosts_latest_time_and_is_told_of() {
    let with_third = |time| {
        let mut tracker = Tracker::default();
        let flows = [0.0, 700.0, time, 705.0].map(|time| flow(time, 1, 2, 80));
        (observed(&mut tracker, &flows), tracker.notices())
    };
    let ((late, notices), (punctual, none)) = (with_third(5.0), with_third(700.0));
    assert_eq!(late, punctual);
    assert!(none.is_empty() && notices.len() == 1 && notices[0].starts_with("1 row came after"), "{notices:?}");
}

#[test]
fn a_time_far_ahead_does_not_stop_a_hosts_clock_for_good() {
    let mut flows = vec![flow(1e8, 1, 2, 80)];
    flows.extend((0..30).map(|step| flow(f64::from(step) * 30.0, 1, 2, 80)));
    assert_eq!(feature(&flows, "source_flows_10s")[12..], [1.0; 19]);
    assert_eq!(feature(&flows, "pair_gap_seconds")[12..], [30.0; 19]);
}

#[test]
fn a_damaged_or_later_state_is_refused() {
    let flows = [0.0, 9.0, 20.0, 31.0].map(|time| flow(time, 1, 2, 80));
    let mut tracker = Tracker::from_bytes(&[]).unwrap();
    observed(&mut tracker, &flows);
    let bytes = tracker.to_bytes();
    for at in 1..bytes.len() {
        assert!(Tracker::from_bytes(&bytes[..at]).unwrap_err().0.contains("is damaged"));
        // A changed digit may go unnoticed, but must do no harm.
        for other in [b'9', b'-', b'e', b']', 0xff] {
            if let Ok(mut changed) = Tracker::from_bytes(&[&bytes[..at], &[other], &bytes[at + 1..]].concat()) {
                observed(&mut changed, &flows);
            }
        }
    }
    assert!(Tracker::from_bytes(&[&[2], &bytes[1..]].concat()).unwrap_err().0.contains("later release"));
}

fn entries(tracker: &Tracker) -> [usize; 4] {
    let bytes = tracker.to_bytes();
    let tables: BTreeMap<&str, &serde_json::value::RawValue> = serde_json::from_slice(&bytes[1..]).unwrap();
    let length = |name: &str| serde_json::from_str::<Vec<serde::de::IgnoredAny>>(tables[name].get()).unwrap().len();
    ["sources", "destinations", "pairs", "services"].map(length)
}

#[test]
fn spoofed_addresses_fill_the_tables_only_so_far_and_a_busy_host_is_kept() {
    let (mut tracker, mut alone) = (Tracker::default(), Tracker::default());
    for number in 0..560_000 {
        let time = number as f64 / 1e4;
        tracker.observe(&flow(time, 10 + number, 1 << 40 | number, 80));
        if number % 20_000 == 0 {
            assert_eq!(tracker.observe(&flow(time, 1, 2, 22)), alone.observe(&flow(time, 1, 2, 22)));
        }
    }
    assert_eq!(entries(&tracker), [1 << 17, 1 << 17, 1 << 18, 1 << 19]);
    assert!(tracker.notices()[0].contains("were forgotten"));
}

#[test]
fn hosts_that_fell_silent_leave_the_state_without_a_warning() {
    let mut tracker = Tracker::default();
    observed(&mut tracker, &Vec::from_iter((0..2000).map(|number| flow(number as f64 * 60.0, number, number, 80))));
    assert!(entries(&tracker).iter().all(|count| (60..80).contains(count)), "{:?}", entries(&tracker));
    assert!(tracker.notices().is_empty());
}

#[test]
fn a_row_without_a_time_gets_a_fault_and_rows_without_an_address_share_a_host() {
    let (mut records, flows) = read("ts,sa,da\n1,,b\n,a,b\nnoon,a,b\ninf,a,b\n2,-,b\n3,a,");
    let features = Tracker::default().features(&flows, true);
    assert_eq!([0, 4, 5].map(|row| features[row * WIDTH]), [1.0, 2.0, 1.0]);
    hosts::attach(&mut records, features);
    let faults = Vec::from_iter((0..6).map(|row| records.fault(row)));
    assert_eq!(faults, [None, Some(UNTIMED), Some(UNTIMED), Some(UNTIMED), None, None]);
}

#[test]
fn spellings_of_one_flow_are_the_same_flow() {
    let (_, flows) = read(
        "ts,sa,da,dp,bytes
         1700000000.25,fe80::a,7,80,1500
         1700000000250,FE80::A,7.0,80.0,1.5e3
         1700000000250000, fe80::a ,7,80,1500
         1700000000250000000,fe80::a,7,80,1500
         2023-11-14T23:13:20.25+01:00,fe80::a,7,80,1500",
    );
    assert_eq!(flows[0].unwrap().time, 1_700_000_000_250_000);
    assert_eq!(flows, [flows[0]; 5]);
}

#[test]
fn a_reply_that_is_a_flow_of_its_own_has_the_port_of_its_service() {
    let ports = |table| Vec::from_iter(read(table).1.iter().map(|flow| flow.unwrap().port));
    assert_eq!(ports("ts,sa,sp,da,dp\n1,a,40000,b,22\n1,b,22,a,40000"), [22, 22]);
    assert_eq!(ports("ts,sa,sp,da,dp,resp_pkts\n1,b,22,a,40000,0"), [40000]);
    let named = ports("ts,sa,da,dp\n1,a,b,http\n1,a,b,HTTP\n1,a,b,ssh");
    assert!(named[0] == named[1] && named[0] != named[2]);
}

#[test]
fn zeros_in_the_column_of_the_other_version_of_ip_are_no_address() {
    let (_, both) = read(
        "ts,IPV4_SRC_ADDR,IPV6_SRC_ADDR,da
         1,0.0.0.0,2001:db8::1,b
         1,192.0.2.1,::,b
         1,0.0.0.0,::,b",
    );
    assert_eq!(both, read("ts,sa,da\n1,2001:db8::1,b\n1,192.0.2.1,b\n1,0.0.0.0,b").1);
}

#[test]
fn absurd_sizes_give_finite_features_and_a_state_that_can_be_read() {
    let (_, flows) = read("ts,sa,da,sbytes,dbytes\n1,a,b,-1,40\n2,a,b,inf,-inf\n3,a,b,1e300,many");
    let mut tracker = Tracker::default();
    assert_eq!(flows[0].unwrap().bytes, 40.0);
    assert!(tracker.features(&flows, false).iter().all(|feature| feature.is_finite()));
    assert_eq!(Tracker::from_bytes(&tracker.to_bytes()), Ok(tracker));
}

/// As `firesteel.model.Hosts` makes them: each `range` of slices is swept by itself, after the slices that lead to it.
fn swept(partitions: &[&[Option<Flow>]], block_rows: usize, range: i64) -> BTreeMap<u64, Vec<u8>> {
    let mut ranges = BTreeMap::<i64, BTreeMap<i64, Vec<u8>>>::new();
    for (partition, flows) in partitions.iter().enumerate().rev() {
        let address = |row| ((partition as u64) << 32 | (row / block_rows) as u64, row as u32);
        for (slice, packed) in hosts::slices(flows, address) {
            for own in slice.div_euclid(range)..=(slice + LEAD).div_euclid(range) {
                ranges.entry(own).or_default().entry(slice).or_default().extend(&packed);
            }
        }
    }
    let mut blocks = BTreeMap::<_, Vec<u8>>::new();
    for (own, slices) in ranges {
        let mut sweep = Sweep::default();
        for (slice, packed) in slices {
            sweep.add(&packed);
            sweep.end_slice(slice.div_euclid(range) == own);
            sweep.take().into_iter().for_each(|(block, part)| blocks.entry(block).or_default().extend(part));
        }
    }
    blocks
}

#[test]
fn an_input_that_changed_between_its_two_readings_is_refused() {
    let [first, second, other] = [flow(0.0, 1, 2, 80), flow(1.0, 1, 2, 80), flow(1.0, 1, 3, 80)].map(Some);
    let blocks = swept(&[&[first, second]], 8, LEAD);
    let join = |flows: &[_]| hosts::join(&mut blank(flows.len()), flows, [&blocks[&0][..]], 0);
    assert_eq!(join(&[first, second]), Ok(()));
    for changed in [&[second, first][..], &[first, other], &[first, None], &[first, second, other]] {
        assert!(join(changed).unwrap_err().0.contains("changed in between"));
    }
}

/// In the order of time, among few hosts, with ties and with gaps around every horizon. Some are before 1970.
fn traffic() -> impl Strategy<Value = Vec<Flow>> {
    let gap = prop_oneof![
        3 => Just(0),
        6 => 0..2 * SECOND,
        6 => 0..70 * SECOND,
        4 => 0..700 * SECOND,
        1 => 3595 * SECOND..3605 * SECOND,
    ];
    let steps = prop::collection::vec((gap, 0..2u64, 0..3u64, 0..2u32, 0f32..1e9, any::<bool>()), 1..200);
    (prop_oneof![Just(START), Just(-5000 * SECOND)], steps).prop_map(|(mut time, steps)| {
        let next = |(gap, source, destination, port, bytes, is_answered)| {
            time += gap;
            Flow { time, source, destination, port, bytes, is_answered }
        };
        steps.into_iter().map(next).collect()
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 300, failure_persistence: None, ..Config::default() })]

    #[test]
    fn later_flows_change_no_earlier_row_wherever_they_stand(flows in traffic().prop_shuffle(), at: prop::sample::Index) {
        let until = at.get(&flows).time;
        let all = Vec::from_iter(flows.iter().copied().map(Some));
        let earlier = Vec::from_iter(all.iter().map(|flow| flow.filter(|flow| flow.time <= until)));
        let [of_all, of_earlier] = [&all, &earlier].map(|flows| Tracker::default().features(flows, true));
        for row in (0..all.len()).filter(|&row| earlier[row].is_some()) {
            prop_assert_eq!(&of_all[row * WIDTH..][..WIDTH], &of_earlier[row * WIDTH..][..WIDTH]);
        }
    }

    #[test]
    fn a_sweep_of_any_partitions_gives_what_one_tracker_gives(
        flows in traffic().prop_shuffle(),
        (partition_rows, block_rows, batch_rows) in (1..200usize, 1..40usize, 1..50usize),
        range in 20..4 * LEAD,
    ) {
        let flows = Vec::from_iter(flows.into_iter().enumerate().map(|(row, flow)| (row % 13 != 5).then_some(flow)));
        let partitions = Vec::from_iter(flows.chunks(partition_rows));
        let (blocks, mut features) = (swept(&partitions, block_rows, range), Vec::<f32>::new());
        for (partition, flows) in (0u64..).zip(partitions) {
            for (batch, flows) in flows.chunks(batch_rows).enumerate() {
                let parts = blocks.range(partition << 32..(partition + 1) << 32).map(|part| &part.1[..]);
                let mut records = blank(flows.len());
                hosts::join(&mut records, flows, parts, batch * batch_rows).unwrap();
                features.extend(records.added());
            }
        }
        prop_assert_eq!(bits(&features), bits(&Tracker::default().features(&flows, true)));
    }

    #[test]
    fn a_restored_or_copied_tracker_goes_on_as_an_unbroken_one(
        flows in prop_oneof![traffic(), traffic().prop_shuffle()],
        rows in 1..60usize,
    ) {
        let (mut unbroken, mut stored) = (Tracker::default(), Vec::new());
        for some in flows.chunks(rows) {
            let (mut restored, mut copy) = (Tracker::from_bytes(&stored).unwrap(), unbroken.clone());
            let expected = observed(&mut unbroken, some);
            prop_assert_eq!(&observed(&mut restored, some), &expected);
            prop_assert_eq!(&observed(&mut copy, some), &expected);
            stored = restored.to_bytes();
        }
        prop_assert_eq!(stored, unbroken.to_bytes());
    }
}
