//! IEEE 802.11 data frames, and the headers that radios put before them.

const IEEE_802_11: u16 = 105;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Radio {
    None,
    Radiotap,
    Ppi,
}

/// What a frame carries, and where that begins.
pub(super) enum Payload {
    Llc {
        at: usize,
    },
    /// A frame of the link type `code`.
    Link {
        code: u16,
        at: usize,
    },
}

fn le16(frame: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*frame.get(at..)?.first_chunk()?))
}

/// Whether the driver has padded the 802.11 header to a multiple of four bytes.
fn radiotap_is_padded(frame: &[u8]) -> Option<bool> {
    let present = *frame.get(4)?;
    let mut at = 8;
    // Each word of flags says whether another follows.
    while frame.get(at - 1)? & 0x80 != 0 {
        at += 4;
    }
    let flags_at = if present & 1 == 0 { at } else { at.next_multiple_of(8) + 8 };
    Some(present & 2 != 0 && frame.get(flags_at)? & 0x20 != 0)
}

impl Radio {
    /// `None` for a frame that carries no data, or encrypts it.
    pub(super) fn payload(self, frame: &[u8]) -> Option<Payload> {
        let start = if self == Self::None { 0 } else { usize::from(le16(frame, 2)?) };
        if self == Self::Ppi && le16(frame, 4)? != IEEE_802_11 {
            return Some(Payload::Link { code: le16(frame, 4)?, at: start });
        }
        let &[kind, flags] = frame.get(start..)?.first_chunk()?;
        let has_data = kind & 0x4f == 8;
        let is_encrypted = flags & 0x40 != 0;
        let is_later_fragment = frame.get(start + 22)? & 15 != 0;
        if !has_data || is_encrypted || is_later_fragment {
            return None;
        }

        // The header has three addresses or four, and may go on with controls for quality of service and for
        // throughput.
        let addresses = if flags & 3 == 3 { 30 } else { 24 };
        let service = if kind & 0x80 == 0 { None } else { Some(le16(frame, start + addresses)?) };
        let mut length = addresses;
        if service.is_some() {
            length += if flags & 0x80 == 0 { 2 } else { 6 };
        }
        if self == Self::Radiotap && radiotap_is_padded(frame)? {
            length = length.next_multiple_of(4);
        }

        // Of packets that are sent as one, the first counts.
        let service = service.unwrap_or(0);
        let is_aggregate = service & 0x80 != 0;
        let mut at = start + length + if is_aggregate { 14 } else { 0 };
        let is_mesh = service & 0x100 != 0 && flags & 2 != 0 && *frame.get(at)? < 3;
        if is_mesh {
            at += 6 + 6 * usize::from(frame[at]);
        }
        Some(Payload::Llc { at })
    }
}
