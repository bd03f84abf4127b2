//! Closing a poll of 100,000 sensors, and monitoring as in ECM's Figure 8.

use std::time::SystemTime;

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use flowseal::poll::{Identity, Kind, Part, Poll, Registry, Relay, Role};

use crate::arena::{Arena, succeed};

const SENSORS: i64 = 100_000;

pub fn polls(arena: &mut Arena) {
    let querier = Identity::querier(&arena.key);
    let mut registry = Registry::new(&querier);
    let sensors = Vec::from_iter((0..SENSORS).map(|_| Identity::generate(&registry).unwrap()));
    for sensor in sensors.iter() {
        registry.add(sensor.public_key(), Role::Sensor).unwrap();
    }
    for kind in [Kind::Count, Kind::Sample, Kind::Order] {
        let poll = if kind == Kind::Count { Poll::new(kind).at_least((SENSORS / 2).into()) } else { Poll::new(kind) };
        let request = poll.open(&querier, &registry).unwrap();
        let mut relay = Relay::new(&request);
        for (sensor, value) in sensors.iter().zip(0..SENSORS) {
            relay.add(&request.answer(sensor, value.into(), SystemTime::now()).unwrap()).unwrap();
        }
        let bytes = relay.part().to_bytes();
        let close = || {
            let findings = request.close(&registry, &[Part::from_bytes(&bytes).unwrap()]).unwrap();
            (findings.signatures, if kind == Kind::Count { findings.yes() } else { findings.quantile(0.5) }.unwrap())
        };
        let (signatures, reading) = close();
        assert!((reading.lower..=reading.upper).contains(&Some((SENSORS / 2).into())));
        let (closing, _) = arena.time(&format!("close, {kind}"), signatures, close);
        let sign = |message: [u8; 32]| {
            let key = SigningKey::from_bytes(&message);
            (key.verifying_key().to_bytes(), message, key.sign(&message))
        };
        let signed = Vec::from_iter((0..signatures).map(|number| sign(blake3::hash(&number.to_le_bytes()).into())));
        let (verifying, are_valid) = arena.time(&format!("verify, {kind}"), signatures, || {
            signed.iter().all(|(key, message, signature)| {
                VerifyingKey::from_bytes(key).unwrap().verify_strict(message, signature).is_ok()
            })
        });
        assert!(are_valid);
        let what = format!(
            "Closing a `{kind}` poll ({} KB), against only verifying its {signatures} signatures",
            bytes.len() / 1000
        );
        arena.cost(&what, closing, verifying);
    }
}

pub fn monitor(arena: &mut Arena) {
    let report: serde_json::Value =
        serde_json::from_str(&succeed(arena.flowseal().args(["monitor", "simulate", "--format", "json"]))).unwrap();
    for run in report["runs"].as_array().unwrap() {
        let [saving, lag, error] = ["saving", "worst_lag", "mean_error"].map(|field| run[field].as_f64().unwrap());
        let what = format!("Self-join size over {} sites", run["sites"]);
        arena.figure(
            &what,
            format!("{saving:.0}× fewer bytes than forwarding; lag at most {lag:.3}, mean error {error:.3}"),
        );
    }
}
