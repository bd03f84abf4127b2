//! `flowseal poll` through files.

use std::fs;

use crate::cli::Shell;

fn answered(kind: &str, values: &[&str]) -> Shell {
    let shell = Shell::new();
    shell.run(&format!("poll enroll {} --relays 2 -o fleet", values.len()), 0);
    shell.run(&format!("poll open --kind {kind} --registry fleet/registry -o request"), 0);
    for (number, value) in values.iter().enumerate() {
        shell.run(&format!("poll answer request --identity fleet/{number}.key --value {value} -o {number}"), 0);
    }
    shell
}

const CLOSE: &str = "poll close request --registry fleet/registry";

#[test]
fn each_kind_is_exact_for_a_small_fleet() {
    for kind in ["order", "sample"] {
        let shell = answered(kind, &["-3", "2.5", "7", "7", "1e9"]);
        shell.run("poll combine 0 1 2 -o a", 0);
        shell.run("poll combine 4 3 2 a -o all", 0);
        assert_eq!(
            shell.run(&format!("{CLOSE} all --quantile 0.2,50% --rank 7 --count -3..2.5 --mad --trimmed-mean 0.2 --frequent 0.4 --format csv"), 0).out,
            "statistic,estimate,lower,upper\nquantile 0.2,-3,-3,-3\nquantile 0.5,7,7,7\nrank of 7,2,2,2\ncount of -3..2.5,2,2,2\n\
             mad,4.5,4.5,4.5\ntrimmed mean 0.2,5.5,5.5,5.5\ncount of 7,2,2,2\n"
        );
        assert!(shell.run(&format!("{CLOSE} a"), 1).out.contains("3 sensors of 5"));
        shell.run(&format!("{CLOSE} all --list"), if kind == "sample" { 0 } else { 2 });
    }
    let shell = answered("count --population 3..4", &["yes", "0", "true", "1"]);
    let row = &shell.json(&format!("{CLOSE} 0 1 2"), 0)["rows"][0];
    assert_eq!([&row["estimate"], &row["lower"], &row["upper"]], [2, 2, 3]);
    assert!(shell.run(&format!("{CLOSE} 0 1 2 --mad"), 2).err.contains("--kind order"));
}

#[test]
fn no_changed_byte_of_a_part_passes() {
    let shell = answered("order", &["1", "2"]);
    shell.run("poll combine 0 1 --registry fleet/registry --identity fleet/relay-0.key -o all", 0);
    let (request, bytes) =
        (flowseal::poll::Request::load(shell.path("request")).unwrap(), fs::read(shell.path("all")).unwrap());
    let registry = flowseal::poll::Registry::load(shell.path("fleet/registry")).unwrap();
    for at in 0..bytes.len() {
        let part = flowseal::poll::Part::from_bytes(&[&bytes[..at], &[bytes[at] ^ 2], &bytes[at + 1..]].concat());
        assert!(!part.is_ok_and(|part| request.close(&registry, &[part]).unwrap().ok), "{at}");
    }
    shell.write("short", &bytes[..100]);
    assert!(shell.run(&format!("{CLOSE} short"), 2).err.contains("short: cut short"));
    assert!(shell.run("poll close all request --registry fleet/registry", 2).err.contains("order of the arguments"));
}

#[test]
fn a_request_is_single_use_and_keys_are_safe() {
    let shell = answered("order", &["1", "2"]);
    shell.run("poll answer request --identity fleet/0.key --value 1.0 -o again", 0);
    assert!(shell.run("poll answer request --identity fleet/0.key --value 5 -o other", 2).err.contains("single-use"));
    shell.run("poll open --kind order --registry fleet/registry -o request", 0);
    assert!(shell.run(&format!("{CLOSE} 0 1"), 1).out.contains("replay"));
    shell.run("poll answer request --identity fleet/0.key --value 5 -o new", 0);
    assert!(shell.run("poll combine new 1 -o mixed", 2).err.contains("another request"));
    assert!(shell.run("poll combine new -o fleet/1.key", 2).err.contains("holds a key"));
    assert!(shell.run("poll enroll 3 -o fleet", 2).err.contains("replaces nothing"));
    shell.run("keygen -o other.key", 0);
    assert!(
        shell
            .run("poll open --kind count --registry fleet/registry --key other.key -o r", 2)
            .err
            .contains("another key")
    );
}

#[test]
fn a_sensor_joins_with_its_own_key_and_is_revoked() {
    let shell = answered("count", &["1"]);
    let public = shell.run("poll identity --registry fleet/registry -o own.key", 0).out;
    let poll = |status| {
        shell.run("poll open --kind count --registry fleet/registry -o request", 0);
        shell.run("poll answer request --identity own.key --value 1 -o own", 0);
        shell.run("poll answer request --identity fleet/0.key --value 1 -o 0", 0);
        shell.run(&format!("{CLOSE} 0 own --format csv"), status).out
    };
    assert!(poll(1).contains("unregistered"));
    for status in [0, 2] {
        shell.run(&format!("poll add {} --registry fleet/registry", public.trim()), status);
    }
    assert!(poll(0).contains("yes,2,2,2"));
    shell.run("poll revoke 3 --registry fleet/registry", 0);
    assert!(poll(1).contains("revoked"));
}

#[test]
fn a_relay_that_drops_answers_is_named() {
    let (shell, signing) = (answered("count", &["1"; 6]), "--registry fleet/registry --identity");
    shell.write("junk", "junk");
    assert!(
        shell
            .run(&format!("poll combine junk 0 2 4 {signing} fleet/relay-0.key -o left"), 0)
            .err
            .contains("left out 1")
    );
    shell.run(&format!("poll combine 1 3 {signing} fleet/relay-1.key -o right"), 0);
    shell.run(&format!("poll combine left right {signing} fleet/0.key --keep kept -o all"), 0);
    let traced = &shell.json(&format!("{CLOSE} all --evidence kept"), 1)["traced"];
    assert!(
        traced.as_array().unwrap().len() == 1 && traced[0]["account"].as_str().unwrap().starts_with("relay 7"),
        "{traced}"
    );
}
