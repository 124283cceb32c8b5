//! Reloading and stopping.

use std::fs;
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use firesteel_serve::Limits;

use crate::harness::*;

const LOADED: &str = "reloads_total{outcome=\"loaded\"}";

#[test]
fn reloads_among_the_requests_of_32_clients_lose_none() {
    let folder = install("flows", "reload");
    let (server, body, is_over) = (Running::new(settings(folder.clone())), records(&[flow()]), AtomicBool::new(false));
    let client = || {
        let (mut client, mut classes) = (server.connect(), Vec::new());
        loop {
            let is_last = is_over.load(Ordering::SeqCst);
            classes.push(client.post(JSON, &body).predictions()[0]["prediction"].as_str().unwrap().to_owned());
            if is_last {
                return classes;
            }
        }
    };
    let answers = std::thread::scope(|scope| {
        let clients: Vec<_> = (0..32).map(|_| scope.spawn(client)).collect();
        let reloads = scope.spawn(|| {
            for round in 1..=3 {
                eventually("requests", || server.metric("rows_total") >= f64::from(round) * 1000.0);
                edit_card(&folder, |card| card["classes"][1] = format!("dos {round}").into());
                server.control.reload();
                eventually("the reload", || server.metric(LOADED) == f64::from(round));
            }
        });
        let reloaded = reloads.join();
        is_over.store(true, Ordering::SeqCst);
        reloaded.unwrap();
        clients.into_iter().map(|client| client.join().unwrap()).collect::<Vec<_>>()
    });
    assert!(answers.iter().all(|classes| classes.is_sorted() && classes.last().unwrap() == "dos 3"));
    assert!(answers.iter().any(|classes| classes[0] == "dos"));
    assert_eq!(server.metric("requests_total{code=\"200\"}"), answers.concat().len() as f64);
}

#[test]
fn a_bad_folder_leaves_the_old_model_serving_and_a_good_one_may_have_other_columns() {
    let folder = install("flows", "bad-folder");
    let server = Running::new(settings(folder.clone()));
    let before = server.post(records(&[flow()])).predictions();
    let damages: [&dyn Fn(); 4] = [
        &|| fs::write(folder.join("weights.safetensors"), "half").unwrap(),
        &|| fs::write(folder.join("model.json"), "{").unwrap(),
        &|| _ = install("../1/text", "bad-folder"),
        &|| fs::remove_dir_all(&folder).unwrap(),
    ];
    for (damage, failures) in damages.iter().zip(1..) {
        damage();
        server.control.reload();
        eventually("the failure", || server.metric("reloads_total{outcome=\"failed\"}") == f64::from(failures));
        assert_eq!(server.post(records(&[flow()])).predictions(), before);
    }
    install("eve", "bad-folder");
    server.control.reload();
    eventually("the reload", || server.metric(LOADED) == 1.0);
    assert_eq!(server.post(records(&lines("eve/messy.json"))).predictions().len(), 36);
    server.post(records(&[flow()])).is(400, "has no column");
}

/// A request whose head the server has read, and whose body is still to come.
fn in_flight(server: &Running, length: usize) -> Client {
    let mut client = server.connect();
    assert_eq!(client.send(head(&format!("{JSON}\r\nExpect: 100-continue"), length)).reply().status, 100);
    client
}

#[test]
fn a_stop_answers_the_requests_in_flight_and_takes_no_others() {
    let (server, body) = (Running::of("flows"), records(&[flow()]));
    let (mut idle, mut busy) = (server.connect(), in_flight(&server, body.len()));
    assert_eq!(idle.get("/ping").status, 200);
    server.control.stop();
    assert!(idle.rest().is_empty());
    assert!(TcpStream::connect(server.address).is_err());
    assert_eq!(busy.send(&body).reply().predictions().len(), 1);
    assert_eq!(server.outcome(), Ok(()));
}

#[test]
fn a_stop_waits_no_longer_than_its_deadline_or_a_second_order() {
    for (stop_time, orders) in [(Duration::from_millis(100), 1), (2 * PATIENCE, 2)] {
        let server = Running::within(Limits { stop_time, body_time: 2 * PATIENCE, ..Limits::default() });
        let (mut idle, _stuck) = (server.connect(), in_flight(&server, 10));
        assert_eq!(idle.get("/ping").status, 200);
        for _ in 0..orders {
            server.control.stop();
            idle.rest();
        }
        assert!(server.outcome().unwrap_err().contains("unfinished"));
    }
}
