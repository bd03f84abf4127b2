//! The headers of pcap and pcapng files, little-endian and with times in nanoseconds.

use super::wrapping::LinkLayer;

pub(super) struct CaptureFormat {
    pub is_pcapng: bool,
    pub link: LinkLayer,
    pub snap_length: u16,
}

fn write_words(out: &mut Vec<u8>, words: &[u32]) {
    out.extend(words.iter().flat_map(|word| word.to_le_bytes()));
}

impl CaptureFormat {
    pub fn write_header(&self, out: &mut Vec<u8>) {
        let link = self.link.code();
        let snap_length = u32::from(self.snap_length);
        if self.is_pcapng {
            // A section of unknown length comes first, and then one interface, with nanoseconds as its option.
            write_words(out, &[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, u32::MAX, u32::MAX, 28]);
            write_words(out, &[1, 32, link, snap_length, 1 << 16 | 9, 9, 0, 32]);
        } else {
            write_words(out, &[0xa1b2_3c4d, 0x0004_0002, 0, 0, snap_length, link]);
        }
    }

    /// `out` holds whole records, so that its length tells the padding.
    pub fn write_record(&self, out: &mut Vec<u8>, nanos: u64, frame: &[u8]) {
        let captured = &frame[..frame.len().min(self.snap_length.into())];
        let block_bytes = 32 + captured.len().next_multiple_of(4) as u32;
        if self.is_pcapng {
            write_words(out, &[6, block_bytes, 0, (nanos >> 32) as u32, nanos as u32]);
        } else {
            write_words(out, &[(nanos / 1_000_000_000) as u32, (nanos % 1_000_000_000) as u32]);
        }
        write_words(out, &[captured.len() as u32, frame.len() as u32]);
        out.extend_from_slice(captured);
        if self.is_pcapng {
            out.resize(out.len().next_multiple_of(4), 0);
            write_words(out, &[block_bytes]);
        }
    }
}
