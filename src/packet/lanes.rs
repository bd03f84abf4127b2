//! Frames of the usual shapes, in any mix, a vector of them at a time.
//!
//! Each lane follows the rules of the careful decoder as far as the usual shapes go. A lane that meets anything
//! else is marked as odd and left to that decoder, against which this is tested. Nothing branches on a single frame: a
//! stage runs if any lane needs it.

use super::burst::Burst;
use super::careful::{SCTP, TCP, UDP};
use super::parts::*;
use super::planes::Planes;
use super::shape::Shape;
use super::window::{Usual, Window};
use crate::simd::{Places, Words};

pub(super) const ETHERNET_HEADER: u32 = 14;

const IPV4: u32 = 0x0800;
const IPV6: u32 = 0x86dd;
const VLAN_TAG: u32 = 0x8100;
const MPLS: u32 = 0x8847;
const ETHERNET: u32 = 0x6558;
// No Ethernet type has these values: IP of either version, and the same behind a label.
const IP: u32 = 1 << 16;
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
    /// What is looked for. It is a constant in each kernel.
    shape: Shape,
    usual: &'l Usual,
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

/// The words at which an IP header may begin.
#[derive(Clone, Copy)]
pub(super) struct Head<W> {
    pub at: W,
    /// The Ethernet type of what is there.
    kind: W,
    /// In IPv4 the last has the ports.
    pub words: [W; 6],
    /// Where the windows begin that hold them. That is `at`, or one word earlier in the lanes that are `shifted`.
    base: W,
    shifted: W,
    /// The word that follows the first six from `base` on.
    seventh: W,
    /// The four after that, if they are already loaded.
    further: Option<[W; 4]>,
    /// The lanes that have all these words.
    pub is_held: W,
}

/// An IP header that has been found.
#[derive(Clone, Copy)]
pub(super) struct Network<W> {
    pub head: Head<W>,
    vlan: W,
    /// The top MPLS label, or [`ABSENT`]. The kernels that do not store it compile without it.
    pub label: W,
    /// IPv4 without options.
    is_four: W,
    /// A mask of the lanes with IPv6, and another of those behind a label. Either is `None` if it is known to be empty.
    is_six: Option<W>,
    is_labelled: Option<W>,
}

/// A way through tags and labels.
#[derive(Clone, Copy)]
struct Walk<W> {
    at: W,
    /// The Ethernet type of what is at `at`.
    kind: W,
    /// The identifier of the first tag.
    vlan: W,
    is_tagged: W,
    label: W,
}

/// What an IP header of either version says.
#[derive(Clone, Copy)]
struct IpHeader<W> {
    /// Whether it has a usual shape.
    is_known: W,
    version: W,
    length: W,
    protocol: W,
    /// The lowest word of each address.
    source: W,
    destination: W,
    /// The word that follows the header, and where that is.
    ports: W,
    transport: W,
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

/// A mask for each kind of tunnel but VXLAN.
#[derive(Clone, Copy)]
struct TunnelKinds<W> {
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

/// The mask, unless it is empty.
#[inline(always)]
fn if_any<W: Words>(mask: W) -> Option<W> {
    if mask.any() { Some(mask) } else { None }
}

impl<W: Words> Head<W> {
    /// From two windows in a row, which begin one word before `at`.
    #[inline(always)]
    fn new(at: W, [[before, a, b, c], [d, e, f, seventh]]: [[W; 4]; 2], is_held: W) -> Self {
        let kind = before.and(0xffff);
        Self { at, kind, words: [a, b, c, d, e, f], base: at, shifted: W::splat(0), seventh, further: None, is_held }
    }

    /// Moves on by one word in the lanes that begin with a tag.
    #[inline(always)]
    fn behind_tag(self, is_tagged: W) -> Self {
        let [a, b, c, d, e, f] = self.words;
        let words = [
            is_tagged.pick(b, a),
            is_tagged.pick(c, b),
            is_tagged.pick(d, c),
            is_tagged.pick(e, d),
            is_tagged.pick(f, e),
            is_tagged.pick(self.seventh, f),
        ];
        let kind = is_tagged.pick(a.and(0xffff), self.kind);
        Self { at: self.at.sum(is_tagged.and(4)), kind, words, shifted: is_tagged, ..self }
    }

    #[inline(always)]
    fn network(self, vlan: W, wanted: W) -> Network<W> {
        let is_labelled = self.kind.is(LABELLED_IP);
        let is_any = self.kind.is(IP) | is_labelled;
        let is_four = self.words[0].shr(24).is(0x45) & (self.kind.is(IPV4) | is_any);
        let is_six = self.words[0].shr(28).is(6) & (self.kind.is(IPV6) | is_any) & wanted;
        let label = W::splat(ABSENT);
        Network { head: self, vlan, label, is_four, is_six: if_any(is_six), is_labelled: if_any(is_labelled) }
    }
}

impl<W: Words> Walk<W> {
    /// Passes over `word` in the lanes where it is a tag or a label. False if there are none.
    #[inline(always)]
    fn step(&mut self, word: W) -> bool {
        let is_tag = self.kind.is(VLAN_TAG) | self.kind.is(0x88a8) | self.kind.is(0x9100);
        let is_label = self.kind.is(MPLS);
        let passes = is_tag | is_label;
        if !passes.any() {
            return false;
        }
        self.vlan = self.vlan | (word.shr(16).and(0xfff) & is_tag & !self.is_tagged);
        self.is_tagged = self.is_tagged | is_tag;
        self.label = (is_label & self.label.is(ABSENT)).pick(word.shr(12), self.label);
        let is_last_label = is_label & word.and(0x100).is(0x100);
        self.kind = is_tag.pick(word.and(0xffff), is_last_label.pick(W::splat(LABELLED_IP), self.kind));
        self.at = self.at.sum(passes.and(4));
        true
    }
}

impl<'l, 'a, W: Words> Lanes<'l, 'a, W> {
    #[inline(always)]
    pub fn new(burst: &'l Burst<'a>, first: usize, shape: Shape, usual: &'l Usual) -> Self {
        let held = W::load(&burst.captured, first);
        let wire_end = W::load(&burst.on_wire, first);
        Self { places: &burst.places, first, shape, usual, held, wire_end }
    }

    /// The four words at each lane's offset, and a mask of the lanes that have them.
    #[inline(always)]
    fn window(self, window: Window, offsets: W) -> ([W; 4], W) {
        W::window(self.places, self.first, offsets, &self.usual[window as usize])
    }

    /// The words of a window, where it is known by other means which lanes have them.
    #[inline(always)]
    pub fn words(self, window: Window, offsets: W) -> [W; 4] {
        let (words, _) = self.window(window, offsets);
        words
    }

    #[inline(always)]
    fn head(self, windows: [Window; 2], at: W) -> Head<W> {
        let first = self.words(windows[0], at.plus(4_u32.wrapping_neg()));
        let (second, is_held) = self.window(windows[1], at.plus(12));
        Head::new(at, [first, second], is_held)
    }

    /// The IP header in Ethernet frames, for the shapes before [`Shape::Any`]. Every offset is then a constant. `None`
    /// if a lane is too short.
    #[inline(always)]
    pub fn fixed_network(self) -> Option<Network<W>> {
        const FIRST_WINDOW: u16 = ETHERNET_HEADER as u16 - 4;
        let all = W::splat(u32::MAX);
        let at = W::splat(ETHERNET_HEADER);
        let head = if self.shape == Shape::Dual {
            let [first, second, third] = W::windows_at(self.places, self.first, FIRST_WINDOW)?;
            Head { further: Some(third), ..Head::new(at, [first, second], all) }
        } else {
            Head::new(at, W::windows_at(self.places, self.first, FIRST_WINDOW)?, all)
        };
        Some(self.shallow_network(head, all))
    }

    /// The IP header at the very start of a frame.
    #[inline(always)]
    pub fn bare_network(self) -> Network<W> {
        let zero = W::splat(0);
        let [a, b, c, _] = self.words(Window::Network, zero);
        let (second, is_held) = self.window(Window::Addresses, W::splat(12));
        Head { kind: W::splat(IP), ..Head::new(zero, [[zero, a, b, c], second], is_held) }.network(zero, !zero)
    }

    /// Finds the IP header at or after `at`. The Ethernet type is just before `at`, unless it is given.
    #[inline(always)]
    pub fn network(self, at: W, given: Option<GivenKind<W>>, wanted: W) -> Network<W> {
        let mut head = self.head([Window::Network, Window::Addresses], at);
        if let Some(GivenKind { is_given, kind }) = given {
            head.kind = is_given.pick(kind, head.kind);
        }
        if self.shape == Shape::Any {
            return self.deep_network(head, wanted);
        }
        if given.is_some() {
            let by_version = head.words[0].shr(28).is(6).pick(W::splat(IPV6), W::splat(IPV4));
            head.kind = head.kind.is(IP).pick(by_version, head.kind);
        }
        self.shallow_network(head, wanted)
    }

    /// Behind one tag the words that were loaded are only moved along, so no load waits for another.
    #[inline(always)]
    fn shallow_network(self, mut head: Head<W>, wanted: W) -> Network<W> {
        let mut vlan = W::splat(0);
        if self.shape >= Shape::Tagged {
            let is_tagged = head.kind.is(VLAN_TAG);
            vlan = head.words[0].shr(16).and(0xfff) & is_tagged;
            head = head.behind_tag(is_tagged);
        }
        let is_four = head.kind.is(IPV4) & head.words[0].shr(24).is(0x45);
        let mut is_six = None;
        if self.shape >= Shape::Dual {
            is_six = Some(head.kind.is(IPV6) & head.words[0].shr(28).is(6) & wanted);
        }
        Network { head, vlan, label: W::splat(ABSENT), is_four, is_six, is_labelled: None }
    }

    /// Passes over as many tags and labels as the head has words.
    #[inline(always)]
    fn deep_network(self, mut head: Head<W>, wanted: W) -> Network<W> {
        let mut walk =
            Walk { at: head.at, kind: head.kind, vlan: W::splat(0), is_tagged: W::splat(0), label: W::splat(ABSENT) };
        let [a, b, c, d, e, f] = head.words;
        if walk.step(a) {
            for word in [b, c, d, e, f] {
                if !walk.step(word) {
                    break;
                }
            }
            head = Head { kind: walk.kind, ..self.head([Window::DeepNetwork, Window::DeepAddresses], walk.at) };
        }
        Network { label: walk.label, ..head.network(walk.vlan, wanted) }
    }

    /// Stores the packet's planes, with zeros in the lanes that are not `wanted`.
    #[inline(always)]
    pub fn packet(self, network: Network<W>, wanted: W, needs: Needs, target: Target) -> Transport<W> {
        let Network { head, vlan, is_four, is_six, is_labelled, .. } = network;
        let Head { at, words, .. } = head;
        let Target { planes, base, row } = target;
        let mut header = IpHeader {
            // A later fragment has no ports.
            is_known: if needs.ports { is_four & words[1].and(0x1fff).is(0) } else { is_four },
            version: W::splat(4),
            length: words[0].and(0xffff),
            protocol: words[2].shr(16).and(0xff),
            source: words[3],
            destination: words[4],
            ports: words[5],
            transport: at.plus(20),
        };
        if let Some(is_six) = is_six {
            self.read_six(&mut header, head, is_six, needs, Target { planes, base, row });
        }
        let IpHeader { is_known, version, length, protocol, source, destination, ports, transport } = header;

        let end = at.sum(length);
        let held = end.below(self.held).pick(end, self.held);
        let mut is_usual = head.is_held & is_known & transport.plus(3).below(held);
        if let Some(is_labelled) = is_labelled {
            // An Ethernet address can begin like an IP header, but seldom with a length that fits.
            let has_wrong_length = self.wire_end.below(end) | end.plus(63).below(self.wire_end);
            is_usual = is_usual & !(is_labelled & has_wrong_length);
        }
        let keep = is_usual & wanted;

        let limbs = &mut planes.limbs[base..];
        (source & keep).store(&mut limbs[SOURCE], row);
        (destination & keep).store(&mut limbs[DESTINATION], row);
        (length & keep).store(&mut limbs[IP_LENGTH], row);
        if needs.details {
            (version & keep).store(&mut limbs[VERSION], row);
            (protocol & keep).store(&mut limbs[PROTOCOL], row);
            (vlan & keep).store(&mut limbs[VLAN], row);
        }
        let is_tcp = protocol.is(TCP.into());
        let ports = ports & keep & (is_tcp | protocol.is(UDP.into()) | protocol.is(SCTP.into()));
        if needs.ports {
            ports.shr(16).store(&mut limbs[SOURCE_PORT], row);
            ports.and(0xffff).store(&mut limbs[DESTINATION_PORT], row);
        }
        if needs.flags {
            let has_flags = is_tcp & keep & transport.plus(13).below(held);
            let flags = self.words(Window::Flags, transport.plus(2_u32.wrapping_neg()))[3].and(0xff);
            (flags & has_flags).store(&mut limbs[TCP_FLAGS], row);
        }
        // A lane that was not understood must not look like a tunnel, whose addresses would be stored.
        Transport { at: transport, end, protocol: protocol & keep, ports, is_usual }
    }

    /// Puts the lanes right that have IPv6, and stores all but the lowest word of their addresses, as a column holds
    /// them.
    #[inline(always)]
    fn read_six(self, header: &mut IpHeader<W>, head: Head<W>, is_six: W, needs: Needs, target: Target) {
        let Head { at, words, base, shifted, seventh, further, .. } = head;
        // A lane that holds the whole header and the ports has these windows.
        let [h, i, j, k] = match further {
            Some(words) => words,
            None => self.words(Window::Six, base.plus(28)),
        };
        let source = [words[2], words[3], words[4], words[5]];
        let destination = [shifted.pick(h, seventh), shifted.pick(i, h), shifted.pick(j, i), shifted.pick(k, j)];
        let next = words[1].shr(8).and(0xff);
        let has_extension = next.is(0) | next.is(43) | next.is(44) | next.is(60);

        header.is_known = header.is_known | (is_six & !has_extension);
        header.version = is_six.and(2).plus(4);
        header.length = is_six.pick(words[1].shr(16).plus(40), header.length);
        header.protocol = is_six.pick(next, header.protocol);
        header.source = is_six.pick(source[3], header.source);
        header.destination = is_six.pick(destination[3], header.destination);
        header.transport = header.transport.sum(is_six.and(20));
        if needs.addresses {
            let Target { planes, base, row } = target;
            // A lane past the end of the burst holds no bytes, and must leave zeros.
            let is_six = is_six & at.below(self.held);
            for (side, address) in [(SOURCE, source), (DESTINATION, destination)] {
                ((address[2] ^ W::splat(0xffff)) & is_six).store(&mut planes.limbs[base + side + 1], row);
                (address[1] & is_six).store(&mut planes.limbs[base + side + 2], row);
                (address[0] & is_six).store(&mut planes.limbs[base + side + 3], row);
            }
            planes.has_six[base / INNER] |= is_six.any();
        }
        if needs.ports {
            let [.., l] = self.words(Window::SixPorts, base.plus(32));
            header.ports = is_six.pick(shifted.pick(l, k), header.ports);
        }
    }

    /// Stores what the lanes carry in a tunnel, and gives those that are still usual. `usual` is for the
    /// windows in the tunnel.
    #[inline(always)]
    pub fn tunnel(self, outer: Transport<W>, usual: &'l Usual, needs: Needs, planes: &mut Planes, row: usize) -> W {
        let is_vxlan = outer.is_vxlan();
        let is_all_vxlan = !(!is_vxlan).any();
        let is_tunnel = if is_all_vxlan { is_vxlan } else { outer.is_tunnel() };
        if !is_tunnel.any() {
            clear_inner(W::splat(0), planes, row);
            return outer.is_usual;
        }

        // Every tunnel is first read as VXLAN, and the lanes that have another are then put right.
        let within = Self { usual, ..self };
        let (words, has_window) = within.window(Window::Tunnel, outer.at);
        let mut header = TunnelHeader {
            length: W::splat(16),
            carried: W::splat(ETHERNET),
            kind: is_vxlan.and(1),
            id: words[3].shr(8),
            has_id: is_tunnel,
            is_known: has_window,
        };
        let mut at = outer.at.plus(16 + 14);
        let mut given = None;
        if !is_all_vxlan && (is_tunnel & !is_vxlan).any() {
            let kinds = TunnelKinds::of(outer);
            let (more, has_more) = within.window(Window::Extension, outer.at.plus(16));
            header.is_known = header.is_known & has_more & !kinds.is_other;
            header.read_geneve(kinds.is_geneve, words);
            header.read_gtp(kinds.is_gtp, words, more);
            header.read_gre_and_ipip(kinds, words, more);
            let is_ethernet = header.carried.is(ETHERNET);
            at = outer.at.sum(header.length).sum(is_ethernet.and(14));
            given = Some(GivenKind { is_given: !is_ethernet, kind: header.carried });
        }

        let TunnelHeader { kind, id, has_id, is_known, .. } = header;
        let inside =
            Self { held: outer.end.below(self.held).pick(outer.end, self.held), wire_end: outer.end, ..within };
        let network = inside.network(at, given, is_tunnel);
        let inner = inside.packet(network, is_tunnel, needs, Target { planes, base: INNER, row });
        kind.store(&mut planes.limbs[TUNNEL], row);
        (id & has_id).store(&mut planes.limbs[TUNNEL_ID], row);
        has_id.and(1).store(&mut planes.limbs[HAS_TUNNEL_ID], row);

        outer.is_usual & (!is_tunnel | (is_known & inner.is_usual & !inner.is_tunnel()))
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

impl<W: Words> Transport<W> {
    /// The ports in the lanes that have UDP, and zero in the others.
    #[inline(always)]
    fn udp_ports(self) -> W {
        self.ports & self.protocol.is(UDP.into())
    }

    #[inline(always)]
    fn is_vxlan(self) -> W {
        let to = self.udp_ports().and(0xffff);
        to.is(4789) | to.is(8472)
    }

    /// VXLAN, or any of [`TunnelKinds`].
    #[inline(always)]
    fn is_tunnel(self) -> W {
        let ports = self.udp_ports();
        let to = ports.and(0xffff);
        let by_port = (to.is(6081) | to.is(4790)) | (to.is(2152) | ports.shr(16).is(2152));
        let by_protocol = self.protocol.is(47) | self.protocol.is(4) | self.protocol.is(41);
        (self.is_vxlan() | by_protocol) | by_port
    }
}

impl<W: Words> TunnelKinds<W> {
    #[inline(always)]
    fn of(transport: Transport<W>) -> Self {
        let Transport { protocol, .. } = transport;
        let ports = transport.udp_ports();
        let to = ports.and(0xffff);
        let is_geneve = to.is(6081);
        let is_other = to.is(4790);
        let is_gtp = (to.is(2152) | ports.shr(16).is(2152)) & !(transport.is_vxlan() | is_geneve | is_other);
        Self { is_geneve, is_gtp, is_gre: protocol.is(47), is_ipip: protocol.is(4) | protocol.is(41), is_other }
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
