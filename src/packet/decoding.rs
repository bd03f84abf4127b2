//! The kernels that take a burst through the stages of `lanes`.

use std::cell::Cell;

use super::burst::Burst;
use super::careful::Link;
use super::lanes::{GivenKind, IP, IPV4, Lanes, Needs, Network, Target, header_words};
use super::parts::FRAME_LENGTH;
use super::planes::{Planes, ROWS};
use super::window::Window;
use crate::simd::{WordKernel, Words};

/// Decodes a burst into the planes from `row` on. It gives a bit for each frame that is odd.
pub(super) struct Decoding<'d, 'a, const TUNNELS: bool> {
    pub burst: &'d Burst<'a>,
    /// What is needed of the outer packet, and of the one in a tunnel.
    pub needs: [Needs; 2],
    pub planes: &'d mut Planes,
    pub row: usize,
}

impl<const TUNNELS: bool> WordKernel for Decoding<'_, '_, TUNNELS> {
    type Output = u32;

    #[inline(always)]
    fn run<W: Words>(self) -> u32 {
        let Self { burst, needs: [outer_needs, inner_needs], planes, row } = self;
        let all = W::splat(u32::MAX);
        let start = match burst.link {
            Link::Ethernet => 14,
            Link::Cooked => 16,
            Link::Cooked2 => 20,
            Link::CiscoHdlc => 4,
            Link::Raw => 0,
            _ => return u32::MAX,
        };
        let mut odd = 0;
        let mut usual = planes.usual;
        let cells = Cell::from_mut(usual.as_flattened_mut()).as_slice_of_cells();
        for first in (0..Burst::ROOM).step_by(W::LANES).take(burst.len.div_ceil(W::LANES)) {
            let lanes = Lanes::<W>::new(burst, first, cells);
            let network = match burst.link {
                Link::Raw => {
                    let (words, is_usual) = lanes.window(Window::Network, W::splat(0));
                    Network {
                        at: W::splat(0),
                        kind: W::splat(IP),
                        words: [words[0], words[1], words[2]],
                        vlan: W::splat(0),
                        is_usual,
                    }
                }
                link => {
                    let given = if link == Link::Cooked2 {
                        Some(GivenKind { is_given: all, kind: lanes.words(Window::Kind, W::splat(0))[0].shr(16) })
                    } else {
                        None
                    };
                    lanes.network(W::splat(start), given)
                }
            };
            let outer = lanes.packet(network, all, outer_needs, Target { planes, base: 0, row: row + first });
            let is_usual = if TUNNELS { lanes.tunnel(outer, inner_needs, planes, row + first) } else { outer.is_usual };
            lanes.wire_end.store(&mut planes.limbs[FRAME_LENGTH], row + first);
            odd |= (!is_usual).bits() << first;
        }
        planes.usual = usual;
        odd
    }
}

/// Decodes a full burst of Ethernet frames that all have IPv4 behind `TAGS` tags, which are 0 or 1. Every offset
/// is then a constant. `None` leaves the burst to [`Decoding`].
pub(super) struct DecodingAlike<'d, 'a, const TAGS: u32> {
    pub burst: &'d Burst<'a>,
    pub needs: Needs,
    pub planes: &'d mut Planes,
    pub row: usize,
}

impl<const TAGS: u32> WordKernel for DecodingAlike<'_, '_, TAGS> {
    type Output = Option<u32>;

    #[inline(always)]
    fn run<W: Words>(self) -> Option<u32> {
        let Self { burst, needs, planes, row } = self;
        let at = 14 + 4 * TAGS;
        let mut odd = 0;
        assert!(row <= ROWS);
        for first in (0..Burst::ROOM).step_by(W::LANES) {
            let usual = Window::places_for_ipv4(at).map(Cell::new);
            let lanes = Lanes::<W>::new(burst, first, &usual);
            let (words, is_usual) = lanes.window(Window::Network, W::splat(at - 2));
            let tag = if TAGS == 0 { W::splat(0x8100 << 16) } else { lanes.words(Window::Tagged, W::splat(12))[0] };
            // The type is IPv4, and the header's first byte says that it has no options.
            let is_alike = words[0].shr(8).is(IPV4 << 8 | 0x45) & tag.shr(16).is(0x8100);
            if (!is_alike).any() {
                return None;
            }

            let words = header_words(words);
            let network = Network { at: W::splat(at), kind: W::splat(IPV4), words, vlan: tag.and(0xfff), is_usual };
            let packet = lanes.packet(network, W::splat(u32::MAX), needs, Target { planes, base: 0, row: row + first });
            odd |= (!packet.is_usual).bits() << first;
            lanes.wire_end.store(&mut planes.limbs[FRAME_LENGTH], row + first);
        }
        Some(odd)
    }
}
