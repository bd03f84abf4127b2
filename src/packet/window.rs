//! The runs of sixteen bytes that the stages of decoding load from each frame.

#[derive(Clone, Copy)]
pub(super) enum Window {
    /// Where a link has the packet's type away from the packet.
    Kind,
    Network,
    Tagged,
    Ports,
    Source,
    Destination,
    Flags,
    Tunnel,
    Extension,
}

impl Window {
    pub const COUNT: usize = Self::Extension as usize + 1;

    /// Where they lie in a frame that has IPv4 at `at`, behind one tag at the most.
    #[inline(always)]
    pub fn places_for_ipv4(at: u32) -> [u32; Self::COUNT] {
        let mut places = [0; Self::COUNT];
        places[Self::Network as usize] = at - 2;
        places[Self::Tagged as usize] = 12;
        places[Self::Ports as usize] = at + 8;
        places[Self::Flags as usize] = at + 18;
        places
    }
}
