//! Captures built byte by byte.

pub const MACS: [u8; 12] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];

/// Ports 1000 and 2000, and where TCP has its flags, SYN.
pub fn transport(length: usize) -> Vec<u8> {
    let mut bytes = vec![3, 0xe8, 7, 0xd0, 0, 0, 0, 0, 0, 0, 0, 0, 0x50, 2];
    bytes.resize(length, 0);
    bytes
}

/// From 10.0.0.1 to 10.0.0.2.
pub fn ipv4(protocol: u8, fragment: u16, payload: &[u8]) -> Vec<u8> {
    let length = (20 + payload.len() as u16).to_be_bytes();
    [
        &[0x45, 0][..],
        &length,
        &[0, 0],
        &fragment.to_be_bytes(),
        &[64, protocol, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2],
        payload,
    ]
    .concat()
}

/// From 2001:db8::1 to 2001:db8::2.
pub fn ipv6(next: u8, payload: &[u8]) -> Vec<u8> {
    let address = |host: u128| (0x2001_0db8 << 96 | host).to_be_bytes();
    [&[0x60, 0, 0, 0][..], &(payload.len() as u16).to_be_bytes(), &[next, 64], &address(1), &address(2), payload]
        .concat()
}

pub fn ethernet(between: &[u8], packet: &[u8]) -> Vec<u8> {
    [&MACS, between, packet].concat()
}

#[derive(Clone, Copy)]
pub struct Writer {
    pub big_endian: bool,
}

impl Writer {
    pub const LITTLE: Self = Self { big_endian: false };

    pub fn words(self, words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|word| if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
    }

    /// Two 16-bit fields.
    fn halves(self, first: u16, second: u16) -> u32 {
        if self.big_endian {
            u32::from(first) << 16 | u32::from(second)
        } else {
            u32::from(second) << 16 | u32::from(first)
        }
    }

    /// Frames with their times in nanoseconds.
    pub fn pcap(self, link: u32, nanoseconds: bool, snap: usize, frames: &[(u64, Vec<u8>)]) -> Vec<u8> {
        let (magic, tick) = if nanoseconds { (0xa1b2_3c4d, 1) } else { (0xa1b2_c3d4, 1000) };
        let mut file = self.words(&[magic, self.halves(2, 4), 0, 0, snap as u32, link]);
        for (time, frame) in frames {
            let captured = &frame[..frame.len().min(snap)];
            file.extend(self.words(&[
                (time / 1_000_000_000) as u32,
                (time % 1_000_000_000 / tick) as u32,
                captured.len() as u32,
                frame.len() as u32,
            ]));
            file.extend(captured);
        }
        file
    }

    pub fn block(self, kind: u32, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [self.words(&[kind, length]), body, self.words(&[length])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(0x0a0d_0d0a, self.words(&[0x1a2b_3c4d, self.halves(1, 0), u32::MAX, u32::MAX]))
    }

    pub fn interface(self, link: u16, resolution: u8, offset_seconds: u32) -> Vec<u8> {
        let offset = if self.big_endian { [0, offset_seconds] } else { [offset_seconds, 0] };
        let options = [
            self.words(&[self.halves(9, 1)]),
            vec![resolution, 0, 0, 0],
            self.words(&[self.halves(14, 8), offset[0], offset[1], 0]),
        ];
        self.block(1, [self.words(&[self.halves(link, 0), 0]), options.concat()].concat())
    }

    pub fn packet(self, interface: u32, ticks: u64, frame: &[u8]) -> Vec<u8> {
        let header =
            self.words(&[interface, (ticks >> 32) as u32, ticks as u32, frame.len() as u32, frame.len() as u32]);
        self.block(6, [&header, frame].concat())
    }
}
