//! The columns that few queries use: more of the IP header, ICMP, labels, MAC addresses and the interface.
//!
//! They are decoded by a second kernel, which runs only if one is requested, so the first kernels know nothing of them.
//! It finds the IP header as they do, and need only be right in the lanes that they found usual. The careful decoder
//! then writes over the others.

use std::cell::Cell;

use super::burst::Burst;
use super::careful::{FRAGMENT_OFFSET_BITS, ICMP, ICMP_V6, Link, MORE_FRAGMENTS, Packet};
use super::decoding::network_behind;
use super::lanes::{Head, Lanes, Network};
use super::parts::*;
use super::planes::Planes;
use super::shape::Shape;
use super::window::Window;
use crate::column::{Column, MARK, NULL};
use crate::simd::{WordKernel, Words};

/// IPFIX has the three flags of a fragment in the highest bits of a byte.
const FLAG_BITS: u32 = 0xe0;

/// Which of the columns are requested.
#[derive(Clone, Default)]
pub(super) struct Further {
    has_link: bool,
    has_network: bool,
    has_icmp: bool,
    pub has_interface: bool,
    /// The offset at which each window of this kernel last found every frame's bytes.
    usual: [u32; Window::COUNT],
}

pub(super) fn is_mac(plane: usize) -> bool {
    matches!(plane, SOURCE_MAC | DESTINATION_MAC)
}

impl Further {
    /// `None` if none of these first planes is a further column's.
    pub fn of(wanted: &[usize]) -> Option<Self> {
        let has_any = |first: usize, last: usize| wanted.iter().any(|plane| (first..=last).contains(plane));
        if !has_any(FURTHER, PLANES - 1) {
            return None;
        }
        Some(Self {
            has_link: has_any(INTERFACE, DESTINATION_MAC),
            has_network: has_any(ICMP_TYPE, MPLS_LABEL),
            has_icmp: has_any(ICMP_TYPE, ICMP_CODE),
            has_interface: wanted.contains(&INTERFACE),
            ..Self::default()
        })
    }
}

/// Decodes a burst into the planes from `row` on. It gives a bit for each frame that is too short for it.
pub(super) struct DecodingFurther<'d, 'a> {
    pub burst: &'d Burst<'a>,
    pub further: &'d mut Further,
    pub planes: &'d mut Planes,
    pub row: usize,
}

impl WordKernel for DecodingFurther<'_, '_> {
    type Output = u32;

    #[inline(always)]
    fn run<W: Words>(self) -> u32 {
        let Self { burst, further, planes, row } = self;
        if further.has_interface {
            let interfaces = burst.interfaces.unwrap_or([ABSENT; Burst::ROOM]);
            planes.limbs[INTERFACE][row..][..Burst::ROOM].copy_from_slice(&interfaces);
        }
        let usual = Cell::from_mut(&mut further.usual).as_array_of_cells();
        let mut odd = 0;
        for first in (0..Burst::ROOM).step_by(W::LANES).take(burst.len.div_ceil(W::LANES)) {
            let lanes = Lanes::<W>::new(burst, first, Shape::Any, usual);
            if further.has_network {
                let Some(network) = network_behind(burst.link, lanes) else { return u32::MAX };
                store_network(lanes, network, further.has_icmp, planes, row + first);
                odd |= (!network.head.is_held).bits() << first;
            }
            if further.has_link {
                store_link(lanes, burst.link, planes, row + first);
            }
        }
        odd
    }
}

/// The word that begins half a word into `high`.
#[inline(always)]
fn across<W: Words>(high: W, low: W) -> W {
    high.shl(16) | low.shr(16)
}

/// A usual packet has IPv4 without options, or IPv6 without extensions, and four bytes behind that header.
#[inline(always)]
fn store_network<W: Words>(lanes: Lanes<W>, network: Network<W>, has_icmp: bool, planes: &mut Planes, row: usize) {
    let Network { head: Head { at, words, .. }, label, .. } = network;
    let limbs = &mut planes.limbs;
    let is_six = words[0].shr(28).is(6);
    is_six.pick(words[0].shr(22), words[0].shr(18)).and(63).store(&mut limbs[DSCP], row);
    is_six.pick(words[1].and(0xff), words[2].shr(24)).store(&mut limbs[TTL], row);
    label.store(&mut limbs[MPLS_LABEL], row);

    let fragment = words[1] & !is_six;
    let offset = fragment.and(FRAGMENT_OFFSET_BITS.into());
    let is_whole = fragment.and((FRAGMENT_OFFSET_BITS | MORE_FRAGMENTS).into()).is(0);
    offset.store(&mut limbs[FRAGMENT_OFFSET], row);
    fragment.shr(8).and(FLAG_BITS).store(&mut limbs[FRAGMENT_FLAGS], row);
    (!is_whole).and(1).store(&mut limbs[IS_FRAGMENT], row);

    if has_icmp {
        let protocol = is_six.pick(words[1].shr(8), words[2].shr(16)).and(0xff);
        let is_icmp = (protocol.is(ICMP.into()) | protocol.is(ICMP_V6.into())) & offset.is(0);
        // This window ends with the first word behind the IP header.
        let message = lanes.words(Window::SixPorts, at.plus(8).sum(is_six.and(20)))[3];
        (message.shr(24) | !is_icmp).store(&mut limbs[ICMP_TYPE], row);
        (message.shr(16).and(0xff) | !is_icmp).store(&mut limbs[ICMP_CODE], row);
    }
}

/// Linux's cooked headers have only the sender's address, behind its length.
#[inline(always)]
fn store_link<W: Words>(lanes: Lanes<W>, link: Link, planes: &mut Planes, row: usize) {
    let limbs = &mut planes.limbs;
    let absent = [W::splat(ABSENT); 2];
    let words = lanes.words(Window::Extension, W::splat(if link == Link::Cooked2 { 4 } else { 0 }));
    let [source, destination] = match link {
        Link::Ethernet => [[words[1].and(0xffff), words[2]], [words[0].shr(16), across(words[0], words[1])]],
        Link::Cooked => [[words[1].and(0xffff) | !words[1].shr(16).is(6), words[2]], absent],
        Link::Cooked2 => {
            words[0].store(&mut limbs[INTERFACE], row);
            [[words[2].shr(16) | !words[1].and(0xff).is(6), across(words[2], words[3])], absent]
        }
        _ => [absent, absent],
    };
    for (plane, [high, low]) in [(SOURCE_MAC, source), (DESTINATION_MAC, destination)] {
        high.store(&mut limbs[plane], row);
        low.store(&mut limbs[plane + 1], row);
    }
}

/// Fills a row from what the careful decoder has found. The interface stays as it is, unless the frame tells it.
pub(super) fn set_carefully(planes: &mut Planes, row: usize, link: Link, frame: &[u8], packet: &Packet) {
    let limbs = &mut planes.limbs;
    let [kind, code] = packet.icmp.map_or([ABSENT; 2], |bytes| bytes.map(u32::from));
    limbs[ICMP_TYPE][row] = kind;
    limbs[ICMP_CODE][row] = code;
    limbs[DSCP][row] = (packet.traffic_class >> 2).into();
    limbs[TTL][row] = packet.ttl.into();
    limbs[IS_FRAGMENT][row] = (packet.fragment & (FRAGMENT_OFFSET_BITS | MORE_FRAGMENTS) != 0).into();
    limbs[FRAGMENT_OFFSET][row] = (packet.fragment & FRAGMENT_OFFSET_BITS).into();
    limbs[FRAGMENT_FLAGS][row] = u32::from(packet.fragment >> 8) & FLAG_BITS;
    limbs[MPLS_LABEL][row] = packet.label.unwrap_or(ABSENT);
    if let Some(interface) = link.interface(frame) {
        limbs[INTERFACE][row] = interface;
    }
    for (plane, address) in [(SOURCE_MAC, link.source_mac(frame)), (DESTINATION_MAC, link.destination_mac(frame))] {
        limbs[plane][row] = address.map_or(ABSENT, |[a, b, ..]| u16::from_be_bytes([a, b]).into());
        limbs[plane + 1][row] = address.map_or(0, |[_, _, low @ ..]| u32::from_be_bytes(low));
    }
}

/// As in `00:1b:2c:3d:4e:5f`.
#[inline(always)]
fn spell_mac(high: u32, low: u32) -> [u8; 17] {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let bytes = (u64::from(high) << 32 | u64::from(low)).to_be_bytes();
    let mut text = [b':'; 17];
    for (at, byte) in bytes[2..].iter().enumerate() {
        text[3 * at] = DIGITS[usize::from(byte >> 4)];
        text[3 * at + 1] = DIGITS[usize::from(byte & 15)];
    }
    text
}

/// Appends the first `rows` of the further column that begins at `plane`.
#[inline(never)]
pub(super) fn copy_column(planes: &Planes, plane: usize, rows: usize, column: &mut Column) {
    let start = column.len();
    let values = &planes.limbs[plane][..rows];
    if is_mac(plane) {
        column.resize(start + rows);
        for (row, (&high, &low)) in (start..).zip(values.iter().zip(&planes.limbs[plane + 1])) {
            if high == ABSENT { column.set_null(row) } else { column.set_text(row, &spell_mac(high, low)) }
        }
        return;
    }
    column.extend_narrow(values.iter().map(|&value| if value == ABSENT { 0 } else { value }));
    if values.contains(&ABSENT) {
        for (mark, &value) in column.plane_mut(MARK)[start..].iter_mut().zip(values) {
            *mark = NULL * u32::from(value == ABSENT);
        }
    }
}
