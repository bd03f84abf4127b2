//! Ten million minimum-size frames in a million flows.

use std::fs;
use std::process::Command;

use flowseal::{Input, Seal, Sealer, Trace};

use crate::arena::{Arena, succeed};

pub const PACKETS: usize = 10_000_000;
pub const PAIRS: &str =
    "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip";

pub fn run(arena: &mut Arena) {
    let trace = Trace::new(PACKETS as u64).flows(1_000_000).duration(std::time::Duration::from_secs(60));

    let pcap = trace.to_bytes().unwrap();
    let path = arena.file("trace.pcap");
    let key = arena.key.clone();
    let kernel = arena.kernel;
    let sealer = || Sealer::new(&key).query(PAIRS).kernel(kernel);
    let (plain, expected) =
        arena.time("address pairs", PACKETS, || sealer().threads(1).seal([Input::bytes(&pcap)]).unwrap());
    assert!(expected.verify(Input::table(&flowseal::group_by(PAIRS, [Input::bytes(&pcap)]).unwrap())).unwrap().exact);
    let periods = || sealer().threads(1).every(std::time::Duration::from_secs(1)).seal([Input::bytes(&pcap)]).unwrap();
    let (every, seal) = arena.time("every", PACKETS, periods);
    assert_eq!(seal.info().queries[0].totals, expected.info().queries[0].totals);
    arena.cost("pcap in memory with 60 periods of `--every`, against a plain seal", every, plain);

    fs::write(&path, &pcap).unwrap();
    let [one, two] = [1, 2].map(|threads| {
        let (nanos, seal) = arena
            .time(&format!("file, {threads} threads"), PACKETS, || sealer().threads(threads).seal([&path]).unwrap());
        assert_eq!(seal, expected);
        nanos
    });
    arena.faster("Two threads against one, a single pcap file", two, one);

    let sealed = arena.file("trace.seal");
    let flows = arena.file("flows");
    let mut command = arena.flowseal();
    command.args(["seal", "--threads=1", &format!("--kernel={kernel}"), "-q", PAIRS]).arg(&path).arg("-o").arg(&sealed);
    let (ours, _) = arena.time("flowseal seal", PACKETS, || succeed(&mut command));
    assert_eq!(Seal::load(&sealed, &key).unwrap(), expected);
    let (theirs, _) = arena.time("nfpcapd", PACKETS, || {
        let _ = fs::remove_dir_all(&flows);
        fs::create_dir(&flows).unwrap();
        succeed(Command::new("nfpcapd").arg("-r").arg(&path).arg("-w").arg(&flows))
    });
    let summary = succeed(Command::new("nfdump").arg("-I").arg("-R").arg(&flows));
    assert!(summary.contains(&format!("Packets: {PACKETS}\n")), "{summary}");
    arena.faster("`flowseal seal --threads 1` as a process, against `nfpcapd -r`", ours, theirs);
}
