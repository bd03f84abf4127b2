//! The runs of sixteen bytes that the stages of decoding load from each frame.

use std::cell::Cell;

/// For each window, the offset at which every frame had it last time.
pub(super) type Usual = [Cell<u32>; Window::COUNT];

#[derive(Clone, Copy)]
pub(super) enum Window {
    /// Where a link has the packet's type away from the packet.
    Kind,
    /// The Ethernet type, and the three words after it.
    Network,
    /// The next four, which in IPv4 have the addresses and the ports.
    Addresses,
    /// The same two windows behind several tags or labels.
    DeepNetwork,
    DeepAddresses,
    /// The rest of an IPv6 header, and its ports.
    Six,
    SixPorts,
    Flags,
    Tunnel,
    Extension,
}

impl Window {
    pub const COUNT: usize = Self::Extension as usize + 1;
}
