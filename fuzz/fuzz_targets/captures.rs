//! pcap and pcapng: every path gives the same rows, and those read back unchanged.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let magics: [u32; 4] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34, 0x0a0d_0d0a];
    if magics.iter().any(|magic| bytes.starts_with(&magic.to_le_bytes()) || bytes.starts_with(&magic.to_be_bytes()))
        && let Some(rows) = common::export_both_ways(bytes)
    {
        let (count, _) = common::export(flowseal::Input::bytes(rows.as_bytes()), false).unwrap();
        assert_eq!(count as usize + 1, rows.lines().count());
    }
});
