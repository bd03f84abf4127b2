//! Each mix of frames in memory, beside the least that a reader of the same bytes can do.

use std::hint::black_box;
use std::time::Instant;

use flowseal::{Frame, Frames, Input, Kernel, LinkLayer, Sealer, Trace, Wrapping::*};

use crate::arena::{Arena, Nanos};
use crate::captures::PAIRS;

const FLOWS: &str = "SELECT src_ip, dst_ip, proto, src_port, dst_port, COUNT(*), SUM(ip_len) FROM packets GROUP BY ALL";
const TUNNELS: &str = "SELECT tunnel_id, inner_src_ip, inner_dst_ip, COUNT(*), SUM(ip_len) FROM packets GROUP BY ALL";

fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}

/// Steps from record to record, and looks at no packet.
fn walk(capture: &[u8]) -> usize {
    let is_pcapng = word(capture, 0) == Some(0x0a0d_0d0a);
    let (mut at, length_at, header) = if is_pcapng { (60, 4, 0) } else { (24, 8, 16) };
    let mut records = 0;
    while let Some(length) = word(capture, at + length_at) {
        at += header + length;
        records += 1;
    }
    records
}

fn frames_of(pcap: &[u8]) -> Vec<&[u8]> {
    let mut rest = &pcap[24..];
    Vec::from_iter(std::iter::from_fn(|| {
        let (frame, later) = rest.get(16..)?.split_at(word(rest, 8)?);
        rest = later;
        Some(frame)
    }))
}

/// The least time of each, taken in turns, since memory's speed varies with the machine's other work.
fn in_turns(frames: usize, works: [&mut dyn FnMut(); 2]) -> [Nanos; 2] {
    let mut least = [f64::MAX; 2];
    for turn in 0..22 {
        let start = Instant::now();
        works[turn % 2]();
        least[turn % 2] = least[turn % 2].min(start.elapsed().as_secs_f64());
    }
    least.map(|seconds| Nanos(seconds * 1e9 / frames as f64))
}

pub fn run(arena: &mut Arena) {
    let least = || Trace::new(5_000_000);
    let key = arena.key.clone();
    let kernel = arena.kernel;
    let imix = Trace::new(1_500_000).frames(Frames::Imix);
    let full = Trace::new(500_000).frames(Frames::Fixed(1518));

    for (name, trace, sql) in [
        ("Address pairs", least(), PAIRS),
        ("A VLAN tag", least().wrap(Vlan, 1.0), PAIRS),
        ("Tags, labels and IPv6, mixed", least().ipv6(0.3).wrap(Vlan, 0.3).wrap(QinQ, 0.2).wrap(Mpls, 0.2), PAIRS),
        ("Linux cooked", least().link(LinkLayer::Cooked), PAIRS),
        ("Raw IP", least().link(LinkLayer::Raw), PAIRS),
        ("pcapng", least().pcapng(true), PAIRS),
        ("VXLAN", least().wrap(Vxlan, 1.0), TUNNELS),
        ("Three tunnels, mixed", least().wrap(Vxlan, 0.3).wrap(Gtp, 0.3).wrap(Erspan, 0.3), TUNNELS),
        ("5-tuples, 30% IPv6", least().ipv6(0.3), FLOWS),
        ("IMIX, cut to 128 bytes", least().frames(Frames::Imix).snap_length(128), PAIRS),
        ("IMIX", imix, PAIRS),
        ("Full-size frames", full, PAIRS),
    ] {
        let capture = trace.to_bytes().unwrap();
        let count = walk(&capture);
        let sealer = |kernel| Sealer::new(&key).query(sql).threads(1).kernel(kernel);
        let expected = sealer(Kernel::Scalar).seal([Input::bytes(&capture)]).unwrap();
        let answer = flowseal::group_by(sql, [Input::bytes(&capture)]).unwrap();
        assert!(expected.verify(Input::table(&answer)).unwrap().exact);

        let mut seal = || assert_eq!(sealer(kernel).seal([Input::bytes(&capture)]).unwrap(), expected);
        let [ours, walking] = in_turns(count, [&mut seal, &mut || assert_eq!(walk(black_box(&capture)), count)]);
        arena.cost(&format!("{name}, against the bare walk"), ours, walking);
        if !["Address pairs", "IMIX", "Full-size frames"].contains(&name) {
            continue;
        }
        let frames = frames_of(&capture);
        let mut push = || {
            let mut shard = sealer(kernel).frame_shard(1).unwrap();
            for burst in frames.chunks(32) {
                shard.push_frames(burst.iter().map(|frame| Frame::new(frame, 0))).unwrap();
            }
            assert_eq!(shard.take().unwrap(), expected);
        };
        let mut read = || _ = black_box(frames.iter().fold(0, |all, frame| all ^ frame[12] ^ frame[33]));
        let [ours, reading] = in_turns(count, [&mut push, &mut read]);
        arena.cost(&format!("{name} in bursts of 32, against reading each header"), ours, reading);
    }
}
