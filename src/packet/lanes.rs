//! Frames of the usual shapes, in any mix, a vector of them at a time.
//!
//! Each lane follows the rules of the careful decoder as far as the usual shapes go. A lane that meets anything
//! else is marked as odd and left to that decoder, against which this is tested. Nothing branches on a single frame: a
//! stage runs if any lane needs it.

use std::cell::Cell;

use super::burst::Burst;
use super::careful::{SCTP, TCP, UDP};
use super::parts::*;
use super::planes::Planes;
use super::window::Window;
use crate::simd::{Places, Words};

pub(super) const IPV4: u32 = 0x0800;
const IPV6: u32 = 0x86dd;
const MPLS: u32 = 0x8847;
const ETHERNET: u32 = 0x6558;
// No Ethernet type has these values: IP of either version, and the same behind a label.
pub(super) const IP: u32 = 1 << 16;
const LABELLED_IP: u32 = 2 << 16;

/// What a query needs beside lengths.
#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    pub ports: bool,
    pub flags: bool,
    /// All of an IPv6 address. The lowest word of an address is always stored.
    pub addresses: bool,
    /// The version, the protocol and the VLAN.
    pub details: bool,
}

/// Where a vector of packets is stored.
pub(super) struct Target<'p> {
    pub planes: &'p mut Planes,
    /// The first plane: 0 or [`INNER`].
    pub base: usize,
    pub row: usize,
}

/// The frames of a burst from `first` on, one in each lane.
#[derive(Clone, Copy)]
pub(super) struct Lanes<'l, 'a, W> {
    places: &'l Places<'a>,
    first: usize,
    /// For each [`Window`], the offset at which every frame had it last time.
    usual: &'l [Cell<u32>],
    /// Where the bytes end that were captured.
    held: W,
    /// Where the frame ends on the wire.
    pub wire_end: W,
}

/// An Ethernet type that some lanes know from elsewhere than the two bytes before what it names.
#[derive(Clone, Copy)]
pub(super) struct GivenKind<W> {
    pub is_given: W,
    pub kind: W,
}

/// An IP header that has been found.
#[derive(Clone, Copy)]
pub(super) struct Network<W> {
    pub at: W,
    /// Its Ethernet type.
    pub kind: W,
    /// Its first three words.
    pub words: [W; 3],
    pub vlan: W,
    pub is_usual: W,
}

/// What follows an IP header.
#[derive(Clone, Copy)]
pub(super) struct Transport<W> {
    at: W,
    end: W,
    protocol: W,
    /// The source port in the high half, and the destination port in the low one.
    ports: W,
    pub is_usual: W,
}

/// A mask for each kind of tunnel.
#[derive(Clone, Copy)]
struct TunnelKinds<W> {
    is_vxlan: W,
    is_geneve: W,
    is_gtp: W,
    is_gre: W,
    is_ipip: W,
    /// Any other that the careful decoder knows.
    is_other: W,
}

/// What the headers of a tunnel say.
#[derive(Clone, Copy)]
struct TunnelHeader<W> {
    length: W,
    /// The Ethernet type of what follows.
    carried: W,
    /// The position in [`TUNNELS`], from 1.
    kind: W,
    id: W,
    has_id: W,
    /// Whether the headers have a usual shape.
    is_known: W,
}

/// The word that begins half a word into `high`.
#[inline(always)]
fn across<W: Words>(high: W, low: W) -> W {
    high.shl(16) | low.shr(16)
}

/// The three whole words of a window that come after the Ethernet type with which it begins.
#[inline(always)]
pub(super) fn header_words<W: Words>(words: [W; 4]) -> [W; 3] {
    [across(words[0], words[1]), across(words[1], words[2]), across(words[2], words[3])]
}

impl<'l, 'a, W: Words> Lanes<'l, 'a, W> {
    #[inline(always)]
    pub fn new(burst: &'l Burst<'a>, first: usize, usual: &'l [Cell<u32>]) -> Self {
        let held = W::load(&burst.captured, first);
        let wire_end = W::load(&burst.on_wire, first);
        Self { places: &burst.places, first, usual, held, wire_end }
    }

    /// The four words at each lane's offset, and a mask of the lanes that have them.
    #[inline(always)]
    pub fn window(self, window: Window, offsets: W) -> ([W; 4], W) {
        let mut usual = self.usual[window as usize].get();
        let words = W::window(self.places, self.first, offsets, &mut usual);
        self.usual[window as usize].set(usual);
        words
    }

    /// The words of a window, where it is known by other means which lanes have them.
    #[inline(always)]
    pub fn words(self, window: Window, offsets: W) -> [W; 4] {
        let (words, _) = self.window(window, offsets);
        words
    }

    /// Passes over tags and labels from `at` on. The Ethernet type is just before `at`, unless it is given.
    #[inline(always)]
    pub fn network(self, mut at: W, given: Option<GivenKind<W>>) -> Network<W> {
        const MOST_WINDOWS: usize = 2;
        let (mut words, mut is_usual) = self.window(Window::Network, at.plus(2_u32.wrapping_neg()));
        let mut kind = match given {
            Some(GivenKind { is_given, kind }) => is_given.pick(kind, words[0].shr(16)),
            None => words[0].shr(16),
        };
        let mut vlan = W::splat(0);
        let mut is_tagged = W::splat(0);
        for _ in 0..MOST_WINDOWS {
            // A window holds up to three tags or labels, of one word each.
            let mut steps = 0;
            while steps < 3 {
                let is_tag = kind.is(0x8100) | kind.is(0x88a8) | kind.is(0x9100);
                let is_label = kind.is(MPLS);
                if !(is_tag | is_label).any() {
                    break;
                }
                let header = across(words[0], words[1]);
                vlan = (is_tag & !is_tagged).pick(header.shr(16).and(0xfff), vlan);
                is_tagged = is_tagged | is_tag;
                let behind_tag = header.and(0xffff);
                let is_last_label = is_label & header.and(0x100).is(0x100);
                kind = is_tag.pick(behind_tag, is_last_label.pick(W::splat(LABELLED_IP), kind));
                at = at.sum((is_tag | is_label).and(4));
                words = [words[1], words[2], words[3], words[3]];
                steps += 1;
            }
            if steps == 0 {
                break;
            }
            let (next_words, has_window) = self.window(Window::Tagged, at.plus(2_u32.wrapping_neg()));
            words = next_words;
            is_usual = is_usual & has_window;
            if steps < 3 {
                break;
            }
        }
        Network { at, kind, words: header_words(words), vlan, is_usual }
    }

    /// Stores the packet's planes, with zeros in the lanes that are not `wanted`.
    #[inline(always)]
    pub fn packet(self, network: Network<W>, wanted: W, needs: Needs, target: Target) -> Transport<W> {
        let Network { at, kind, words, vlan, is_usual } = network;
        let Target { planes, base, row } = target;

        // The usual headers are IPv4 without options, and IPv6 without extensions.
        let is_any = kind.is(IP) | kind.is(LABELLED_IP);
        let mut is_four = (words[0].shr(24).is(0x45) & (kind.is(IPV4) | is_any)).kept();
        let mut is_six = words[0].shr(28).is(6) & (kind.is(IPV6) | is_any) & wanted;
        let mut length = words[0].and(0xffff);
        let mut protocol = words[2].shr(16).and(0xff);
        let mut transport = at.plus(20);
        if needs.ports {
            // A later fragment has no ports.
            is_four = is_four & words[1].and(0x1fff).is(0);
        }
        let has_six = is_six.any();
        if has_six {
            let next = words[1].shr(8).and(0xff);
            is_six = (is_six & !(next.is(0) | next.is(43) | next.is(44) | next.is(60))).kept();
            length = is_six.pick(words[1].shr(16).plus(40), length);
            protocol = is_six.pick(next, protocol);
            transport = transport.sum(is_six.and(20));
        }

        let end = at.sum(length);
        let held = end.below(self.held).pick(end, self.held);
        let mut is_usual = is_usual & (is_four | is_six) & transport.plus(3).below(held);
        if kind.is(LABELLED_IP).any() {
            // An Ethernet address can begin like an IP header, but seldom with a length that fits.
            let has_wrong_length = self.wire_end.below(end) | end.plus(63).below(self.wire_end);
            is_usual = is_usual & !(kind.is(LABELLED_IP) & has_wrong_length);
        }

        // This window ends with the ports: in IPv4 both addresses come before them, and in IPv6 most of the second.
        let (last, has_window) = self.window(Window::Ports, transport.plus(12_u32.wrapping_neg()));
        is_usual = is_usual & has_window;
        let keep = is_usual & wanted;
        let mut source = last[1];
        if has_six && needs.addresses {
            let lowest = self.store_high_limbs(at, is_six & keep, Target { planes, base, row });
            source = is_six.pick(lowest, source);
        }

        let limbs = &mut planes.limbs[base..];
        (source & keep).store(&mut limbs[SOURCE], row);
        (last[2] & keep).store(&mut limbs[DESTINATION], row);
        (length & keep).store(&mut limbs[IP_LENGTH], row);
        if needs.details {
            (is_six.and(2).plus(4) & keep).store(&mut limbs[VERSION], row);
            (protocol & keep).store(&mut limbs[PROTOCOL], row);
            (vlan & keep).store(&mut limbs[VLAN], row);
        }
        let is_tcp = protocol.is(TCP.into());
        let ports = last[3] & keep & (is_tcp | protocol.is(UDP.into()) | protocol.is(SCTP.into()));
        if needs.ports {
            ports.shr(16).store(&mut limbs[SOURCE_PORT], row);
            ports.and(0xffff).store(&mut limbs[DESTINATION_PORT], row);
        }
        if needs.flags {
            let has_flags = is_tcp & keep & transport.plus(13).below(held);
            let flags = self.words(Window::Flags, transport.plus(2_u32.wrapping_neg()))[3].and(0xff);
            (flags & has_flags).store(&mut limbs[TCP_FLAGS], row);
        }
        Transport { at: transport, end, protocol, ports, is_usual }
    }

    /// Stores all but the lowest word of both addresses of the IPv6 header at `at`, as a column holds them. It returns
    /// the lowest word of the source.
    #[inline(always)]
    fn store_high_limbs(self, at: W, is_kept: W, Target { planes, base, row }: Target) -> W {
        let source = self.words(Window::Source, at.plus(8));
        let destination = self.words(Window::Destination, at.plus(24));
        for (side, address) in [(SOURCE, source), (DESTINATION, destination)] {
            ((address[2] ^ W::splat(0xffff)) & is_kept).store(&mut planes.limbs[base + side + 1], row);
            (address[1] & is_kept).store(&mut planes.limbs[base + side + 2], row);
            (address[0] & is_kept).store(&mut planes.limbs[base + side + 3], row);
        }
        planes.has_six[base / INNER] = true;
        source[3]
    }

    /// Stores what the lanes carry in a tunnel, and gives those that are still usual.
    #[inline(always)]
    pub fn tunnel(self, outer: Transport<W>, needs: Needs, planes: &mut Planes, row: usize) -> W {
        let kinds = TunnelKinds::of(outer);
        let is_tunnel = kinds.is_any();
        if !is_tunnel.any() {
            clear_inner(W::splat(0), planes, row);
            return outer.is_usual;
        }

        // Every tunnel is first read as VXLAN, and the lanes that have another are then put right.
        let (words, has_window) = self.window(Window::Tunnel, outer.at);
        let mut header = TunnelHeader {
            length: W::splat(16),
            carried: W::splat(ETHERNET),
            kind: kinds.is_vxlan.and(1),
            id: words[3].shr(8),
            has_id: is_tunnel,
            is_known: has_window & !kinds.is_other,
        };
        if (is_tunnel & !kinds.is_vxlan).any() {
            let (more, has_more) = self.window(Window::Extension, outer.at.plus(16));
            header.is_known = header.is_known & has_more;
            header.read_geneve(kinds.is_geneve, words);
            header.read_gtp(kinds.is_gtp, words, more);
            header.read_gre_and_ipip(kinds, words, more);
        }

        let TunnelHeader { length, carried, kind, id, has_id, is_known } = header;
        let inside = Self {
            held: outer.end.below(self.held).pick(outer.end, self.held),
            wire_end: outer.end,
            usual: &self.usual[Window::COUNT..],
            ..self
        };
        let is_ethernet = carried.is(ETHERNET).kept();
        let at = outer.at.sum(length).sum(is_ethernet.and(14));
        let network = inside.network(at, Some(GivenKind { is_given: !is_ethernet, kind: carried }));
        let inner = inside.packet(network, is_tunnel, needs, Target { planes, base: INNER, row });
        kind.store(&mut planes.limbs[TUNNEL], row);
        (id & has_id).store(&mut planes.limbs[TUNNEL_ID], row);
        has_id.and(1).store(&mut planes.limbs[HAS_TUNNEL_ID], row);

        let is_nested = TunnelKinds::of(inner).is_any();
        outer.is_usual & (!is_tunnel | (is_known & inner.is_usual & !is_nested))
    }
}

/// Stores `zero` in the planes of a packet in a tunnel, for a vector of frames that have none.
#[inline(always)]
fn clear_inner<W: Words>(zero: W, planes: &mut Planes, row: usize) {
    for plane in [
        SOURCE,
        DESTINATION,
        PROTOCOL,
        SOURCE_PORT,
        DESTINATION_PORT,
        TCP_FLAGS,
        IP_LENGTH,
        VERSION,
        VLAN,
        TUNNEL - INNER,
        TUNNEL_ID - INNER,
        HAS_TUNNEL_ID - INNER,
    ] {
        zero.store(&mut planes.limbs[INNER + plane], row);
    }
}

impl<W: Words> TunnelKinds<W> {
    #[inline(always)]
    fn of(Transport { protocol, ports, .. }: Transport<W>) -> Self {
        let ports = ports & protocol.is(UDP.into());
        let to = ports.and(0xffff);
        let is_vxlan = to.is(4789) | to.is(8472);
        let is_geneve = to.is(6081);
        let is_other = to.is(4790);
        let is_gtp = (to.is(2152) | ports.shr(16).is(2152)) & !(is_vxlan | is_geneve | is_other);
        let is_gre = protocol.is(47);
        let is_ipip = protocol.is(4) | protocol.is(41);
        Self {
            is_vxlan: is_vxlan.kept(),
            is_geneve: is_geneve.kept(),
            is_gtp: is_gtp.kept(),
            is_gre: is_gre.kept(),
            is_ipip: is_ipip.kept(),
            is_other: is_other.kept(),
        }
    }

    #[inline(always)]
    fn is_any(self) -> W {
        self.is_vxlan | self.is_geneve | self.is_gtp | self.is_gre | self.is_ipip | self.is_other
    }
}

/// Each step changes only the lanes of its own tunnel. `words` are the first sixteen bytes after the IP header, and
/// `more` the next sixteen.
impl<W: Words> TunnelHeader<W> {
    #[inline(always)]
    fn read_geneve(&mut self, is_geneve: W, words: [W; 4]) {
        // The first byte counts words of options. Its two highest bits are the version, which must be 0.
        let options = words[2].shr(24);
        self.length = self.length.sum(is_geneve & options.shl(2));
        self.carried = is_geneve.pick(words[2].and(0xffff), self.carried);
        self.kind = self.kind | is_geneve.and(2);
        self.is_known = self.is_known & !(is_geneve & W::splat(63).below(options));
    }

    /// GTP has four optional bytes, and often one extension of four more.
    #[inline(always)]
    fn read_gtp(&mut self, is_gtp: W, words: [W; 4], more: [W; 4]) {
        let flags = words[2].shr(24);
        let has_options = !flags.and(7).is(0);
        let has_extension = !flags.and(4).is(0) & !more[0].and(0xff).is(0);
        let is_user_data =
            words[2].and(0xf0ff_0000).is(0x30ff_0000) & (!has_extension | more[1].and(0xff00_00ff).is(0x0100_0000));
        self.length = self.length.sum(is_gtp & (has_options.and(4).sum(has_extension.and(4))));
        self.kind = self.kind | is_gtp.and(3);
        self.id = is_gtp.pick(words[3], self.id);
        self.is_known = self.is_known & (!is_gtp | is_user_data);
    }

    /// The usual GRE has a key or no option, or else carries ERSPAN of the second or the third type. This also marks
    /// GTP as carrying IP, in the same step as IP in IP.
    #[inline(always)]
    fn read_gre_and_ipip(&mut self, kinds: TunnelKinds<W>, words: [W; 4], more: [W; 4]) {
        let TunnelKinds { is_gtp, is_gre, is_ipip, .. } = kinds;
        let flags = words[0].shr(16);
        let inside = words[0].and(0xffff);
        let is_second = words[0].is(0x1000_88be);
        let is_third = words[0].is(0x1000_22eb) & more[0].and(0x7c01).is(0);
        let is_erspan = is_gre & (is_second | is_third);
        let has_key = flags.is(0x2000);
        let is_plain = is_gre & (flags.is(0) | has_key) & !inside.is(0x88be) & !inside.is(0x22eb);

        let other_length = is_ipip.pick(W::splat(0), self.length.sum(is_erspan & is_third.and(4)));
        self.length = is_plain.pick(has_key.and(4).plus(4), other_length);
        self.carried = is_plain.pick(inside, (is_gtp | is_ipip).pick(W::splat(IP), self.carried));
        self.kind = self.kind | is_plain.and(4) | is_erspan.and(5) | is_ipip.and(6);
        self.id = is_plain.pick(words[1], is_erspan.pick(words[2].and(0x3ff), self.id));
        self.has_id = self.has_id & !is_ipip & !(is_plain & !has_key);
        self.is_known = self.is_known & (!is_gre | is_plain | is_erspan);
    }
}
