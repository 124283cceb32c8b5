//! Which alarms make an incident, whose it is, and how it is written.

use std::path::Path;

use firesteel_cells::hosts::SECOND;
use firesteel_score::Model;
use firesteel_score::incidents::{Alarm, AllowList, Grouper, Incident, Sighting};
use serde_json::{Value, json};

/// 2023-11-14 22:13:20 UTC.
const START: i64 = 1_700_000_000 * SECOND;

const ATTACKER: &str = "192.0.2.66";
const VICTIM: &str = "198.51.100.7";

/// An address with a port.
type End<'a> = (&'a str, u16);

struct Network {
    model: Model,
    allowed: AllowList,
    grouper: Grouper,
    ended: Vec<Incident>,
    /// In seconds from [`START`].
    now: f64,
}

impl Network {
    fn new() -> Self {
        Self::allowing("")
    }

    fn allowing(list: &str) -> Self {
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scala/app/src/test/formats/2/flows");
        let (model, allowed) = (Model::load(&stored).unwrap(), AllowList::parse(list).unwrap());
        Self { model, allowed, grouper: Grouper::default(), ended: Vec::new(), now: 0.0 }
    }

    fn flow(&mut self, (source, from): End, (destination, to): End, is_alarm: bool) {
        let line = format!(r#"{{"port":{to}}}"#);
        let reasons = vec![(1, 0.5, "40"), (2, 2.0, "1")];
        let alarm = is_alarm.then_some(Alarm { class: 2, score: 0.9, reasons, line: &line });
        let time = START + (self.now * 1e6) as i64;
        let sighting = Sighting { time, source, destination, port: Some(to), source_port: Some(from), alarm };
        self.grouper.add(sighting, &self.model, &self.allowed, &mut self.ended);
    }

    fn alarm(&mut self, source: End, destination: End) {
        self.flow(source, destination, true);
    }

    /// A port each second.
    fn scan(&mut self, source: &str, destination: &str, ports: impl IntoIterator<Item = u16>) {
        for port in ports {
            self.alarm((source, 40000), (destination, port));
            self.now += 1.0;
        }
    }

    fn finish(&mut self) -> &[Incident] {
        self.grouper.finish(&mut self.ended);
        Incident::worst_first(&mut self.ended);
        &self.ended
    }

    /// Each incident's source, alarms and replies.
    fn blamed(&mut self) -> Vec<(&str, u64, u64)> {
        self.finish().iter().map(|incident| (&incident.source[..], incident.count, incident.replies)).collect()
    }
}

fn written(incident: &Incident) -> Value {
    let mut line = Vec::new();
    incident.write(&mut line);
    assert_eq!(line.iter().position(|&byte| byte == b'\n'), Some(line.len() - 1));
    serde_json::from_slice(&line).unwrap()
}

#[test]
fn false_alarms_at_two_percent_make_no_incident_and_a_scan_among_them_makes_one() {
    let (mut network, mut state) = (Network::new(), 1u64);
    let mut draw = |below: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) % below
    };
    for row in 0..200_000 {
        // The first hosts are far busier than the last.
        let hosts = 1 + draw(200);
        let (client, server) = (format!("10.0.0.{}", draw(hosts)), format!("10.0.1.{}", draw(20)));
        let (client, server) = ((&client[..], 33000 + draw(20000) as u16), (&server[..], 1 + draw(500) as u16));
        network.flow(client, server, draw(50) == 0);
        network.flow(server, client, draw(50) == 0);
        network.now += 0.4;
        if row == 100_000 {
            network.scan(ATTACKER, "10.0.1.3", 1..=30);
        }
    }
    assert_eq!(network.blamed(), [(ATTACKER, 30, 0)]);
    assert!(network.grouper.account().starts_with("1 incident, with 30 alarms; "));
}

#[test]
fn nine_different_alarms_are_enough_but_a_burst_of_like_ones_is_not() {
    let incidents = |ports: &[u16]| {
        let mut network = Network::new();
        ports.iter().for_each(|&port| network.alarm((ATTACKER, 40000), (VICTIM, port)));
        network.finish().len()
    };
    let ports = Vec::from_iter(1..=9);
    assert_eq!([&ports[..8], &ports, &[80; 40], &[80; 200]].map(incidents), [0, 1, 0, 1]);
}

#[test]
fn an_incident_ends_after_an_hour_of_silence_or_many_quiet_flows() {
    let mut network = Network::new();
    network.scan(ATTACKER, VICTIM, 1..=20);
    network.now += 3000.0;
    network.scan(ATTACKER, VICTIM, 1..=20);
    assert!(network.ended.is_empty());
    network.now += 3700.0;
    network.flow(("10.0.0.1", 40000), (VICTIM, 80), false);
    assert_eq!(network.ended.len(), 1);
    network.scan(ATTACKER, VICTIM, 1..=500);
    (0..1100).for_each(|_| network.flow((ATTACKER, 40000), (VICTIM, 8080), false));
    assert_eq!(network.ended.len(), 2);
    assert_eq!(network.blamed(), [(ATTACKER, 500, 0), (ATTACKER, 40, 0)]);
}

#[test]
fn incidents_still_end_after_a_row_with_a_time_far_ahead() {
    let mut network = Network::new();
    for now in [1e8, 0.0, 4000.0] {
        network.now = now;
        network.flow(("10.0.0.1", 40000), (VICTIM, 80), false);
        network.scan(ATTACKER, VICTIM, (1..=20).filter(|_| now == 0.0));
    }
    assert_eq!(network.ended.len(), 1);
}

#[test]
fn a_victims_replies_join_the_attacker_whichever_is_written_first() {
    for is_reply_first in [false, true] {
        let mut network = Network::new();
        // Some of the ports are above the attacker's own.
        for port in (1..=50).flat_map(|port| [port, 50000 + port, 50000 + port]) {
            let mut ends = [(ATTACKER, 40000), (VICTIM, port)];
            ends.rotate_left(is_reply_first.into());
            network.alarm(ends[0], ends[1]);
            network.alarm(ends[1], ends[0]);
        }
        assert_eq!(network.blamed(), [(ATTACKER, 300, 150)], "{is_reply_first}");
        assert_eq!(network.ended[0].targets, [(VICTIM.into(), 300)]);
    }
}

#[test]
fn replies_that_are_written_first_join_a_slow_scan_that_is_under_way() {
    let mut network = Network::new();
    network.scan(ATTACKER, VICTIM, 1..=20);
    network.alarm((VICTIM, 50000), ("10.0.0.1", 443));
    for port in (1..=20).flat_map(|port| [100 + port, 35000 + port, 50000 + port]) {
        network.now += 300.0;
        network.alarm((VICTIM, port), (ATTACKER, 40000));
        network.alarm((ATTACKER, 40000), (VICTIM, port));
    }
    assert_eq!(network.blamed(), [(ATTACKER, 140, 60)]);
}

#[test]
fn a_flood_is_one_incident_though_half_its_rows_and_all_replies_are_missed() {
    let mut network = Network::new();
    for row in 0..20_000 {
        network.flow((ATTACKER, 33000 + row), (VICTIM, 80), row % 2 == 0);
        network.flow((VICTIM, 80), (ATTACKER, 33000 + row), false);
        network.now += 0.005;
    }
    assert_eq!(network.blamed(), [(ATTACKER, 10_000, 0)]);
}

#[test]
fn alarming_replies_to_quiet_requests_are_the_clients() {
    let mut network = Network::new();
    for port in 1..=20 {
        network.flow((ATTACKER, 40000), (VICTIM, port), false);
        network.alarm((VICTIM, port), (ATTACKER, 40000));
    }
    assert_eq!(network.blamed(), [(ATTACKER, 20, 20)]);
}

#[test]
fn a_victims_stray_alarms_do_not_make_it_the_attacker() {
    let mut network = Network::new();
    network.alarm((VICTIM, 50000), ("10.0.0.1", 443));
    network.alarm((VICTIM, 50001), (ATTACKER, 443));
    network.scan(ATTACKER, VICTIM, (3380..3400).chain(50100..50120));
    assert_eq!(network.blamed(), [(ATTACKER, 40, 0)]);
}

#[test]
fn a_host_that_scans_itself_does_not_reply_to_itself() {
    let mut network = Network::new();
    network.scan("::1", "::1", 1..=20);
    assert_eq!(network.blamed(), [("::1", 20, 0)]);
}

#[test]
fn the_main_target_and_port_are_found_after_a_wide_scan() {
    let mut network = Network::new();
    (0..2000).for_each(|number| network.alarm((ATTACKER, 40000), (&format!("host {number}"), 1000 + number)));
    (0..500).for_each(|_| network.alarm((ATTACKER, 40000), (VICTIM, 80)));
    let incident = &network.finish()[0];
    assert_eq!((&incident.targets[0], &incident.ports[0]), (&(VICTIM.into(), 500), &("80".into(), 500)));
}

#[test]
fn a_line_has_the_fields_of_the_elastic_common_schema() {
    let mut network = Network::new();
    network.scan(ATTACKER, VICTIM, (1..=38).chain([22, 22]));
    let line = written(&network.finish()[0]);
    let (start, risk) = ("2023-11-14T22:13:20.000Z", line["event"]["risk_score"].as_f64().unwrap());
    assert_eq!([&line["@timestamp"], &line["event"]["start"]], [start, start]);
    assert_eq!(line["event"]["end"], "2023-11-14T22:13:59.000Z");
    assert!((50.0..70.0).contains(&risk), "{risk}");
    assert_eq!(line["source"]["ip"], ATTACKER);
    assert_eq!(line["destination"], json!({"ip": VICTIM, "address": VICTIM, "port": 22}));
    assert!(line.as_object().unwrap().keys().all(|key| !key.contains('.')));

    let own = &line["firesteel"];
    assert_eq!((&own["class"], &own["count"], &own["status"]), (&json!("scan"), &json!(40), &json!("closed")));
    assert_eq!(own["targets"], json!([{"address": VICTIM, "count": 40}]));
    assert_eq!(own["ports"][0], json!({"port": 22, "count": 3}));
    let reason = |column, value, size| json!({"column": column, "value": value, "contribution": size});
    assert_eq!(own["reasons"], json!([reason("packets", "1", 2.0), reason("bytes", "40", 0.5)]));
    assert_eq!(own["flows"], json!([1, 4, 8, 16, 32].map(|port| json!({"port": port}))));
}

#[test]
fn an_anonymised_address_is_not_called_an_ip() {
    let mut network = Network::new();
    network.scan("EXT_\"SERVER\"\n", VICTIM, 1..=20);
    assert_eq!(written(&network.finish()[0])["source"], json!({"address": "EXT_\"SERVER\"\n"}));
}

#[test]
fn an_open_incident_is_told_as_it_doubles_and_keeps_its_id_through_late_rows_and_a_restart() {
    let (mut network, mut told) = (Network::new(), Vec::new());
    for port in 1..=40 {
        network.now = -f64::from(port);
        network.alarm((ATTACKER, 40000), (VICTIM, port));
        told.extend(network.grouper.news(false));
        network.grouper = serde_json::from_slice(&serde_json::to_vec(&network.grouper).unwrap()).unwrap();
    }
    told.extend_from_slice(network.finish());
    let states = Vec::from_iter(told.iter().map(|incident| (incident.count, incident.is_open)));
    assert_eq!(states, [(9, true), (18, true), (36, true), (40, false)]);
    assert!(told.iter().all(|incident| written(incident)["event"]["id"] == "192.0.2.66@2023-11-14T22:13:19.000Z"));
}

#[test]
fn the_allow_list_takes_networks_and_ports() {
    let is_allowed = |list, source, destination| {
        let mut network = Network::allowing(list);
        network.scan(source, destination, 6000..=6019);
        network.finish().is_empty()
    };
    let allowing = [
        "192.0.2.66",
        "192.0.2.1/24",
        "to: 198.51.100.0/24",
        "6000-6019",
        "192.0.2.66 + to:198.51.100.7 + 6000-6100",
        "\u{feff}# scanners, and so on\r\n53, 2001:db8::/32\r\n\r\n192.0.2.66, # ours\r\n",
    ];
    allowing.iter().for_each(|list| assert!(is_allowed(list, ATTACKER, VICTIM), "{list}"));
    for list in ["", "192.0.2.0/26", VICTIM, "to:192.0.2.66", "6000", "40000", "192.0.2.66+53", "::/0", "# 192.0.2.66"]
    {
        assert!(!is_allowed(list, ATTACKER, VICTIM), "{list}");
    }
    assert!(is_allowed("2001:db8::/32", "2001:DB8::1", "::1") && is_allowed("to:::1", "2001:db8::1", "::1"));
    assert!(is_allowed("192.0.2.0/24", "::ffff:192.0.2.66", "::1"));
    assert!(!is_allowed("2001:db8::/32", "2001:db9::1", "::1") && !is_allowed("0.0.0.0/0", "EXT_SERVER", VICTIM));
}

#[test]
fn the_replies_to_an_allowed_scanner_are_allowed_too() {
    let mut network = Network::allowing(ATTACKER);
    for port in 1..=20 {
        network.alarm((ATTACKER, 40000), (VICTIM, port));
        network.alarm((VICTIM, port), (ATTACKER, 40000));
    }
    assert!(network.finish().is_empty() && network.grouper.account().ends_with("40 alarms allowed"));
}

#[test]
fn a_bad_entry_of_the_allow_list_is_named() {
    for entry in ["10.0.0.0/33", "10.0.0", "65536", "90-80", "-1", "to:53", "to:", "::/129", "allowed.txt", "53 80"] {
        let message = AllowList::parse(&format!("22,{entry}")).unwrap_err().to_string();
        assert!(message.contains(&format!("--allow: {entry:?} is no file, network or port")), "{message}");
    }
    assert!(AllowList::parse("10.0.0.1+").is_err());
}

#[test]
fn spoofed_sources_take_bounded_room_and_do_not_push_out_an_incident() {
    let mut network = Network::new();
    network.scan(ATTACKER, VICTIM, 1..=20);
    (0..100_000).for_each(|number| network.alarm((&number.to_string(), 40000), (VICTIM, 80)));
    let cases = serde_json::to_string(&network.grouper).unwrap().matches("\"evidence\"").count();
    assert!(cases < 33_000 && network.ended.is_empty(), "{cases}");
    assert_eq!(network.blamed(), [(ATTACKER, 20, 0)]);
    assert!(network.grouper.account().contains("100,000 alarms too scattered"));
}

#[test]
fn an_endless_incident_takes_bounded_room_and_its_timeline_has_every_alarm() {
    let mut network = Network::new();
    (0..50_000).for_each(|number| network.scan(ATTACKER, &number.to_string(), [number]));
    assert!(serde_json::to_vec(&network.grouper).unwrap().len() < 16_000);
    let Incident { timeline, start, end, risk, .. } = &network.finish()[0];
    assert!(timeline.len() <= 128 && timeline[0].0 <= *start && timeline[timeline.len() - 1].1 > *end);
    assert!(timeline.iter().map(|bin| bin.2).sum::<u64>() == 50_000 && *risk <= 100.0);
}
