//! The C API's bursts.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::null_mut;

use flowseal::{Input, Seal, Sealer, Trace};

use crate::arena::Arena;
use crate::captures::{PACKETS, PAIRS};

type Handle = *mut c_void;

/// `flowseal_frame` in `flowseal.h`.
#[repr(C)]
struct Frame {
    bytes: *const u8,
    length: u32,
    wire_length: u32,
    nanos: u64,
    stripped_tag: u32,
}

unsafe extern "C" {
    fn flowseal_key_load(path: *const c_char, out: *mut Handle) -> c_int;
    fn flowseal_shard_for_frames(
        key: Handle,
        options: *const [*const c_char; 2],
        count: usize,
        link: u16,
        out: *mut Handle,
    ) -> c_int;
    fn flowseal_push_frames(shard: Handle, frames: *const Frame, count: usize) -> c_int;
    fn flowseal_shard_take(shard: Handle, out: *mut Handle) -> c_int;
    fn flowseal_seal_save(seal: Handle, path: *const c_char) -> c_int;
}

/// A card's ring: its buffers and descriptors are used again and again, and so are mostly in a cache.
const RING: usize = 100_000;

pub fn bursts(arena: &mut Arena) {
    let pcap = Trace::new(RING as u64).to_bytes().unwrap();
    let key = arena.key.clone();
    let frame = |record: &[u8]| Frame {
        bytes: record[16..].as_ptr(),
        length: 60,
        wire_length: 60,
        nanos: 1 << 60,
        stripped_tag: 0,
    };
    let frames: Vec<_> = pcap[24..].chunks(76).map(frame).collect();
    let rounds = PACKETS / RING;
    let kernel = arena.kernel;
    let (files, expected) = arena.time("large batches", PACKETS, || {
        Sealer::new(&key).query(PAIRS).threads(1).kernel(kernel).seal((0..rounds).map(|_| Input::bytes(&pcap))).unwrap()
    });
    let [key_path, seal_path] = ["key", "c.seal"].map(|name| CString::new(arena.file(name).to_str().unwrap()).unwrap());
    let [query, kernel] = [PAIRS, &kernel.to_string()].map(|value| CString::new(value).unwrap());
    let options = [[c"query".as_ptr(), query.as_ptr()], [c"kernel".as_ptr(), kernel.as_ptr()]];
    let [mut c_key, mut shard] = [null_mut(); 2];
    // SAFETY: the declarations match `flowseal.h`, and every pointer outlives its call.
    unsafe {
        assert_eq!(flowseal_key_load(key_path.as_ptr(), &mut c_key), 0);
        assert_eq!(flowseal_shard_for_frames(c_key, options.as_ptr(), options.len(), 1, &mut shard), 0);
        let [small, large] = [32, RING].map(|burst| {
            let (nanos, seal) = arena.time(&format!("bursts of {burst}"), PACKETS, || {
                for _ in 0..rounds {
                    for burst in frames.chunks(burst) {
                        assert_eq!(flowseal_push_frames(shard, burst.as_ptr(), burst.len()), 0);
                    }
                }
                let mut seal = null_mut();
                assert_eq!(flowseal_shard_take(shard, &mut seal), 0);
                seal
            });
            assert_eq!(flowseal_seal_save(seal, seal_path.as_ptr()), 0);
            assert_eq!(Seal::load(arena.file("c.seal"), &key).unwrap(), expected);
            nanos
        });
        arena.faster("C API, bursts of 32 frames, against bursts of 100,000", small, large);
        arena.faster("The same, against the library on the same frames as pcap in memory", small, files);
    }
}

pub fn live(arena: &mut Arena) {
    let kernels = Vec::from_iter(crate::arena::kernels().iter().map(ToString::to_string));
    arena.script("live_peer.py", &Vec::from_iter(kernels.iter().map(String::as_str)));
}
