//! Frames of the usual shapes, in any mix, a vector of them at a time.
//!
//! Each lane follows the rules of `link`, `ip` and `tunnel` as far as the usual shapes go. A lane that meets anything
//! else is marked as odd and left to those, against which this is tested. Nothing branches on a single frame: a stage
//! runs if any lane needs it.

use std::cell::Cell;

use super::burst::Burst;
use super::ip::{SCTP, TCP, UDP};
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

/// What is decoded beyond addresses and lengths.
#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    pub ports: bool,
    pub flags: bool,
    pub addresses: bool,
    pub details: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Lanes<'l, 'a, W> {
    places: &'l Places<'a>,
    first: usize,
    /// A place for each [`Window`].
    usual: &'l [Cell<u32>],
    /// Where the bytes end that were captured, and those on the wire.
    held: W,
    pub wire_end: W,
}

/// An IP header that has been found.
#[derive(Clone, Copy)]
pub(super) struct Network<W> {
    pub at: W,
    /// Its Ethernet type, and its first three words.
    pub kind: W,
    pub words: [W; 3],
    pub vlan: W,
    pub is_usual: W,
}

#[derive(Clone, Copy)]
pub(super) struct Transport<W> {
    at: W,
    end: W,
    protocol: W,
    ports: W,
    pub is_usual: W,
}

/// The word that begins half a word into `high`.
#[inline(always)]
pub(super) fn across<W: Words>(high: W, low: W) -> W {
    high.shl(16) | low.shr(16)
}

impl<'l, 'a, W: Words> Lanes<'l, 'a, W> {
    #[inline(always)]
    pub fn new(burst: &'l Burst<'a>, first: usize, usual: &'l [Cell<u32>]) -> Self {
        let (held, wire_end) = (W::load(&burst.captured, first), W::load(&burst.on_wire, first));
        Self { places: &burst.places, first, usual, held, wire_end }
    }

    #[inline(always)]
    pub fn window(self, window: Window, offsets: W) -> ([W; 4], W) {
        let mut usual = self.usual[window as usize].get();
        let words = W::window(self.places, self.first, offsets, &mut usual);
        self.usual[window as usize].set(usual);
        words
    }

    /// Passes over tags and labels. What has the type `kind` begins at `at`; without one, the type is just before.
    #[inline(always)]
    pub fn network(self, mut at: W, kind: Option<(W, W)>) -> Network<W> {
        const MOST_WINDOWS: usize = 2;
        let (mut words, mut is_usual) = self.window(Window::Network, at.plus(2_u32.wrapping_neg()));
        let mut kind = match kind {
            Some((is_given, given)) => is_given.pick(given, words[0].shr(16)),
            None => words[0].shr(16),
        };
        let (mut vlan, mut is_tagged) = (W::splat(0), W::splat(0));
        for _ in 0..MOST_WINDOWS {
            let mut steps = 0;
            while steps < 3 {
                let (is_tag, is_label) = (kind.is(0x8100) | kind.is(0x88a8) | kind.is(0x9100), kind.is(MPLS));
                if !(is_tag | is_label).any() {
                    break;
                }
                let header = across(words[0], words[1]);
                (vlan, is_tagged) = ((is_tag & !is_tagged).pick(header.shr(16).and(0xfff), vlan), is_tagged | is_tag);
                kind = is_tag.pick(
                    header.and(0xffff),
                    (is_label & header.and(0x100).is(0x100)).pick(W::splat(LABELLED_IP), kind),
                );
                (at, words, steps) =
                    (at.sum((is_tag | is_label).and(4)), [words[1], words[2], words[3], words[3]], steps + 1);
            }
            if steps == 0 {
                break;
            }
            let has_window;
            (words, has_window) = self.window(Window::Tagged, at.plus(2_u32.wrapping_neg()));
            is_usual = is_usual & has_window;
            if steps < 3 {
                break;
            }
        }
        Network {
            at,
            kind,
            words: [across(words[0], words[1]), across(words[1], words[2]), across(words[2], words[3])],
            vlan,
            is_usual,
        }
    }

    /// Stores the packet's planes from `base` on, with zeros in the lanes that are not `wanted`.
    #[inline(always)]
    pub fn packet(
        self,
        Network { at, kind, words, vlan, is_usual }: Network<W>,
        wanted: W,
        needs: Needs,
        (planes, base, row): (&mut Planes, usize, usize),
    ) -> Transport<W> {
        let is_any = kind.is(IP) | kind.is(LABELLED_IP);
        let mut is_four = (words[0].shr(24).is(0x45) & (kind.is(IPV4) | is_any)).kept();
        let mut is_six = words[0].shr(28).is(6) & (kind.is(IPV6) | is_any) & wanted;
        let (mut length, mut protocol, mut transport) = (words[0].and(0xffff), words[2].shr(16).and(0xff), at.plus(20));
        if needs.ports {
            is_four = is_four & words[1].and(0x1fff).is(0);
        }
        let has_six = is_six.any();
        if has_six {
            let next = words[1].shr(8).and(0xff);
            is_six = (is_six & !(next.is(0) | next.is(43) | next.is(44) | next.is(60))).kept();
            (length, protocol, transport) = (
                is_six.pick(words[1].shr(16).plus(40), length),
                is_six.pick(next, protocol),
                transport.sum(is_six.and(20)),
            );
        }
        let end = at.sum(length);
        let held = end.below(self.held).pick(end, self.held);
        let mut is_usual = is_usual & (is_four | is_six) & transport.plus(3).below(held);
        if kind.is(LABELLED_IP).any() {
            // An Ethernet address can begin like an IP header, but seldom with a length that fits.
            is_usual =
                is_usual & !(kind.is(LABELLED_IP) & (self.wire_end.below(end) | end.plus(63).below(self.wire_end)));
        }
        // It ends with the ports: in IPv4 both addresses come before them, and in IPv6 most of the second.
        let (last, has_window) = self.window(Window::Ports, transport.plus(12_u32.wrapping_neg()));
        is_usual = is_usual & has_window;
        let keep = is_usual & wanted;
        let mut addresses = [last[1], last[2]];
        if has_six && needs.addresses {
            let (source, destination, is_kept) = (
                self.window(Window::Source, at.plus(8)).0,
                self.window(Window::Destination, at.plus(24)).0,
                is_six & keep,
            );
            addresses[0] = is_six.pick(source[3], last[1]);
            for (side, address) in [(SOURCE, source), (DESTINATION, destination)] {
                ((address[2] ^ W::splat(0xffff)) & is_kept).store(&mut planes.limbs[base + side + 1], row);
                (address[1] & is_kept).store(&mut planes.limbs[base + side + 2], row);
                (address[0] & is_kept).store(&mut planes.limbs[base + side + 3], row);
            }
            planes.has_six[base / INNER] = true;
        }
        let limbs = &mut planes.limbs[base..];
        (addresses[0] & keep).store(&mut limbs[SOURCE], row);
        (addresses[1] & keep).store(&mut limbs[DESTINATION], row);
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
            (self.window(Window::Flags, transport.plus(2_u32.wrapping_neg())).0[3].and(0xff) & has_flags)
                .store(&mut limbs[TCP_FLAGS], row);
        }
        Transport { at: transport, end, protocol, ports, is_usual }
    }

    /// Stores what the lanes carry in a tunnel, and gives those that are still usual.
    #[inline(always)]
    pub fn tunnel(self, outer: Transport<W>, needs: Needs, planes: &mut Planes, row: usize) -> W {
        let (zero, number) = (W::splat(0), W::splat);
        let [is_vxlan, is_geneve, is_gtp, is_gre, is_ipip, is_other] = tunnel_kinds(outer);
        let is_tunnel = is_vxlan | is_geneve | is_gtp | is_gre | is_ipip | is_other;
        if !is_tunnel.any() {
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
            return outer.is_usual;
        }
        let (words, mut is_known) = self.window(Window::Tunnel, outer.at);
        // The length of each tunnel's headers, what it carries, its position in `TUNNELS` and its identifier.
        let (mut length, mut carried, mut kind, mut id) =
            (number(16), number(ETHERNET), is_vxlan.and(1), words[3].shr(8));
        let mut has_id = is_tunnel;
        is_known = is_known & !is_other;
        if (is_tunnel & !is_vxlan).any() {
            let (more, has_more) = self.window(Window::Extension, outer.at.plus(16));
            let options = words[2].shr(24);
            (length, carried, kind) = (
                length.sum(is_geneve & options.shl(2)),
                is_geneve.pick(words[2].and(0xffff), carried),
                kind | is_geneve.and(2),
            );
            is_known = is_known & has_more & !(is_geneve & number(63).below(options));

            // GTP has four optional bytes, and often one extension of four more.
            let (has_options, has_extension) =
                (!options.and(7).is(0), !options.and(4).is(0) & !more[0].and(0xff).is(0));
            let is_user_data =
                words[2].and(0xf0ff_0000).is(0x30ff_0000) & (!has_extension | more[1].and(0xff00_00ff).is(0x0100_0000));
            (length, kind, id) = (
                length.sum(is_gtp & (has_options.and(4).sum(has_extension.and(4)))),
                kind | is_gtp.and(3),
                is_gtp.pick(words[3], id),
            );
            is_known = is_known & (!is_gtp | is_user_data);

            let (flags, inside) = (words[0].shr(16), words[0].and(0xffff));
            let (is_second, is_third) =
                (words[0].is(0x1000_88be), words[0].is(0x1000_22eb) & more[0].and(0x7c01).is(0));
            let (is_erspan, has_key) = (is_gre & (is_second | is_third), flags.is(0x2000));
            let is_plain = is_gre & (flags.is(0) | has_key) & !inside.is(0x88be) & !inside.is(0x22eb);
            length = is_plain.pick(has_key.and(4).plus(4), is_ipip.pick(zero, length.sum(is_erspan & is_third.and(4))));
            (carried, kind) = (
                is_plain.pick(inside, (is_gtp | is_ipip).pick(number(IP), carried)),
                kind | is_plain.and(4) | is_erspan.and(5) | is_ipip.and(6),
            );
            (id, has_id) = (
                is_plain.pick(words[1], is_erspan.pick(words[2].and(0x3ff), id)),
                has_id & !is_ipip & !(is_plain & !has_key),
            );
            is_known = is_known & (!is_gre | is_plain | is_erspan);
        }
        let (inside, is_ethernet) = (
            Self {
                held: outer.end.below(self.held).pick(outer.end, self.held),
                wire_end: outer.end,
                usual: &self.usual[Window::COUNT..],
                ..self
            },
            carried.is(ETHERNET).kept(),
        );
        let network = inside.network(outer.at.sum(length).sum(is_ethernet.and(14)), Some((!is_ethernet, carried)));
        let inner = inside.packet(network, is_tunnel, needs, (planes, INNER, row));
        kind.store(&mut planes.limbs[TUNNEL], row);
        (id & has_id).store(&mut planes.limbs[TUNNEL_ID], row);
        has_id.and(1).store(&mut planes.limbs[HAS_TUNNEL_ID], row);
        let [a, b, c, d, e, f] = tunnel_kinds(inner);
        outer.is_usual & (!is_tunnel | (is_known & inner.is_usual & !(a | b | c | d | e | f)))
    }
}

/// VXLAN, Geneve, GTP-U, GRE, IP in IP, and any other that the careful decoder knows.
#[inline(always)]
fn tunnel_kinds<W: Words>(Transport { protocol, ports, .. }: Transport<W>) -> [W; 6] {
    let ports = ports & protocol.is(UDP.into());
    let to = ports.and(0xffff);
    let (is_vxlan, is_geneve, is_other) = (to.is(4789) | to.is(8472), to.is(6081), to.is(4790));
    let is_gtp = (to.is(2152) | ports.shr(16).is(2152)) & !(is_vxlan | is_geneve | is_other);
    let (is_gre, is_ipip) = (protocol.is(47), protocol.is(4) | protocol.is(41));
    [is_vxlan.kept(), is_geneve.kept(), is_gtp.kept(), is_gre.kept(), is_ipip.kept(), is_other.kept()]
}
