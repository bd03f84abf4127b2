//! Shards that the caller pushes into, against the same rows read from a file.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::{Duration, UNIX_EPOCH};

use flowseal::{ColumnType, ErrorKind, Frame, Input, Scheme, Sealer, Trace, Values};

use crate::common::*;
use crate::pcap::*;

struct Counting;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

#[allow(unsafe_code)]
// SAFETY: everything is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(work: impl FnOnce()) -> u64 {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

/// Of a little-endian pcap file with times in nanoseconds.
fn frames(pcap: &[u8]) -> Vec<Frame<'_>> {
    let mut rest = &pcap[24..];
    let next = || {
        let [seconds, nanos, length, on_wire] = rest
            .first_chunk::<16>()?
            .as_chunks()
            .0
            .try_into()
            .map(|words: [_; 4]| words.map(u32::from_le_bytes))
            .unwrap();
        let bytes;
        (bytes, rest) = rest[16..].split_at(length as usize);
        Some(Frame::new(bytes, u64::from(seconds) * 1_000_000_000 + u64::from(nanos)).wire_length(on_wire))
    };
    std::iter::from_fn(next).collect()
}

const FLOWS: &str =
    "SELECT src_ip, dst_ip, proto, src_port, dst_port, vlan, COUNT(*), SUM(frame_len) FROM p GROUP BY ALL";

#[test]
fn bursts_give_the_files_seal_and_allocate_nothing() {
    // IPv6, tags and tunnels come late, so that nothing has grown for them on the way.
    let mut pcap = Trace::new(9000).duration(Duration::from_secs(240)).to_bytes().unwrap();
    pcap.extend(
        &Trace::new(9000).ipv6(0.4).duration(Duration::from_secs(400)).snap_length(70).to_bytes().unwrap()[24..],
    );
    let odd = [ethernet(&[0x81, 0, 0, 7, 8, 0], &ipv4(41, 0, &ipv6(6, &transport(20)))), ethernet(&[8, 6], &[0; 28])];
    pcap.extend(
        &Writer::LITTLE.pcap(
            1,
            true,
            999,
            &Vec::from_iter(odd.into_iter().cycle().take(5000).map(|frame| (1_767_225_601_000_000_000, frame))),
        )[24..],
    );
    let options: [fn() -> Sealer<'static>; 7] = [
        || sealer(PAIRS).query(FLOWS).repetitions(2),
        || {
            sealer("SELECT prefix(src_ip, 24), time_bucket('1m', ts), SUM(100 - ip_len) FROM p WHERE dst_port <> 53 GROUP BY ALL").scheme(Scheme::Pirs1)
        },
        || sealer(FLOWS).scheme(Scheme::Pirs2).every(Duration::from_secs(60)).keep(100),
        || sealer(FLOWS).repair(10).estimate_errors(true).every(Duration::from_secs(60)).keep(100),
        || sealer(PAIRS).tolerate(3),
        || sealer(PAIRS).tolerate_about(50),
        || sealer("SELECT tunnel, inner_src_ip, COUNT(*) FROM p GROUP BY ALL"),
    ];
    let frames = frames(&pcap);
    for (index, options) in options.into_iter().enumerate() {
        let [mut first, mut second] = [(); 2].map(|()| options().frame_shard(1).unwrap());
        let pushes = || {
            for (number, burst) in frames.chunks(31).enumerate() {
                if number % 3 == 0 { &mut first } else { &mut second }.push_frames(burst.iter().copied()).unwrap();
            }
        };
        assert_eq!(allocations(pushes), 0, "options {index}");
        first.merge(&mut second).unwrap();
        let (pushed, read) = (first.snapshot().unwrap(), options().seal([Input::bytes(&pcap)]).unwrap());
        assert_eq!(pushed, read);
        assert_eq!((pushed.info().time, pushed.info().skipped_frames), (read.info().time, 2500));
        assert_eq!(second.snapshot().unwrap().info().rows, 0);
    }
    assert!(allocations(|| drop(std::hint::black_box(vec![1]))) > 0);
}

#[test]
fn columns_of_every_type_give_the_tables_seal() {
    let sql =
        "SELECT name, host, peer, small, COUNT(price) AS n, SUM(price) AS total, SUM(big) AS b FROM t GROUP BY ALL";
    let kinds = [
        ColumnType::Text,
        ColumnType::Address,
        ColumnType::Address,
        ColumnType::Integer,
        ColumnType::Decimal(2),
        ColumnType::Integer,
    ];
    let mut shard =
        sealer(sql).column_shard(["name", "host", "peer", "small", "price", "big"].into_iter().zip(kinds)).unwrap();
    let (peers, prices) = ([1_u128, 0xffff_0a00_0009].map(u128::to_be_bytes), Values::I64(&[-1230, 99]));
    let columns = [
        Values::Text("añnbob", &[0, 4, 7]),
        Values::U32(&[0x0a00_0001, 0x0a00_0002]),
        Values::Ipv6(&peers),
        Values::U8(&[0, 255]),
        Values::Nullable(&prices, &[0, 1]),
        Values::U64(&[1 << 40, 3]),
    ];
    assert_eq!(allocations(|| (0..3000).for_each(|_| shard.push_columns(&columns).unwrap())), 0);
    for (at, wrong, complaint) in [
        (0, Values::Text("añnbob", &[0, 2, 7]), "between characters"),
        (0, Values::Text("ab", &[0, 1, 3]), "offsets"),
        (1, Values::U64(&[1, 2]), "another type"),
        (5, Values::U8(&[1]), "length"),
        (4, Values::Nullable(&prices, &[0]), "NULL flag"),
    ] {
        let mut changed = columns;
        changed[at] = wrong;
        assert_refused(shard.push_columns(&changed), &[complaint]);
    }
    assert_refused(shard.push_columns(&columns[1..]), &["6 columns"]);
    assert_refused(shard.push_frames([]), &["made for columns"]);
    let result = format!(
        "name,host,peer,small,n,total,b\nañn,10.0.0.1,::1,0,3000,-36900.00,{}\nbob,10.0.0.2,10.0.0.9,255,0,,9000\n",
        3000_u64 << 40
    );
    assert_right(&shard.snapshot().unwrap(), &result);
    assert_wrong(&shard.snapshot().unwrap(), result.replace("bob", "rob"), "spread differently");
}

#[test]
fn snapshots_overlap_and_takes_add_up() {
    let new = |sql| sealer(sql).column_shard([("k", ColumnType::Integer), ("v", ColumnType::Integer)]).unwrap();
    let (mut shard, mut other, row) = (new(COUNT_AND_SUM), new(COUNT_AND_SUM), [Values::I32(&[1]), Values::I32(&[5])]);
    other.push_columns(&row).unwrap();
    let mut early = other.snapshot().unwrap();
    shard.merge(&mut other).unwrap();
    let mut first = shard.take().unwrap();
    assert_refused(early.merge(&first), &["count twice"]);
    shard.push_columns(&row).unwrap();
    first.merge(&shard.take().unwrap()).unwrap();
    assert_right(&first, "k,n,total\n1,2,10\n");
    assert_refused(shard.merge(&mut new("SELECT k, COUNT(*) FROM t GROUP BY k")), &["differ"]);

    shard.push_columns(&[Values::I32(&[1, 1]), Values::I64(&[i64::MIN, 1 << 59])]).unwrap();
    assert_refused(shard.snapshot(), &["2^60"]);
    assert_refused(shard.push_columns(&row), &["failed earlier", "2^60"]);
}

#[test]
fn a_loss_leaves_only_its_own_periods_undecided() {
    const SECOND: u64 = 1_000_000_000;
    let sql = "SELECT vlan, SUM(frame_len) AS bytes FROM p GROUP BY vlan";
    let (mut shard, frame) = (
        sealer(sql).every(Duration::from_secs(10)).frame_shard(1).unwrap(),
        ethernet(&[8, 0], &ipv4(17, 0, &transport(26))),
    );
    shard.push_frames((0..9).map(|period| Frame::new(&frame, 10 * period * SECOND).stripped_tag(0xe007))).unwrap();
    shard.record_loss(3, 11 * SECOND, 12 * SECOND);
    shard.record_loss(4, 39 * SECOND, 41 * SECOND);
    shard.record_gap(51 * SECOND, 60 * SECOND);
    shard.record_loss(5, 70 * SECOND, 80 * SECOND);
    let seal = shard.snapshot().unwrap();
    let judge = |period: u64, result: &str| {
        let [from, to] = [period, period + 1].map(|edge| UNIX_EPOCH + Duration::from_secs(10 * edge));
        seal.verifier().from(from).to(to).verify(Input::bytes(result.as_bytes()))
    };
    for (period, lost, is_doubtful) in [
        (0, 0, false),
        (1, 3, true),
        (2, 0, false),
        (3, 0, true),
        (4, 4, true),
        (5, 0, true),
        (6, 0, false),
        (7, 5, true),
        (8, 0, true),
    ] {
        let right = judge(period, "vlan,bytes\n7,64\n").unwrap();
        assert_eq!((right.ok, right.lost_packets, !right.warnings.is_empty()), (true, lost, is_doubtful));
        let wrong = judge(period, "vlan,bytes\n7,128\n").map(|verdict| verdict.ok).map_err(|error| error.kind());
        assert_eq!(wrong, if is_doubtful { Err(ErrorKind::Undecided) } else { Ok(false) });
    }
}

#[test]
fn a_verdict_says_when_the_link_type_was_wrong() {
    let (mut shard, packet) =
        (sealer("SELECT src_ip, COUNT(*) FROM p GROUP BY 1").frame_shard(1).unwrap(), ipv4(17, 0, &transport(26)));
    shard.push_frames([Frame::new(&packet, 0)]).unwrap();
    let verdict = shard.snapshot().unwrap().verify(Input::bytes(b"10.0.0.1,1\n")).unwrap();
    assert!(!verdict.ok && verdict.warnings[0].contains("link type"));
}

#[test]
fn the_c_header_is_current() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("include/cbindgen.toml")).unwrap();
    let mut made = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("src/ffi/mod.rs"))
        .generate()
        .unwrap()
        .write(&mut made);
    if std::env::var_os("FLOWSEAL_BLESS").is_some() {
        std::fs::write(root.join("include/flowseal.h"), &made).unwrap();
    }
    assert!(
        std::fs::read(root.join("include/flowseal.h")).unwrap() == made,
        "run `FLOWSEAL_BLESS=1 cargo test header`"
    );
}
