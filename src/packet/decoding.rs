//! The kernels that take a burst through the stages of `lanes`.

use std::cell::Cell;

use super::burst::Burst;
use super::careful::Link;
use super::lanes::{ETHERNET_HEADER, GivenKind, Lanes, Needs, Network, Target};
use super::parts::FRAME_LENGTH;
use super::planes::{Planes, ROWS};
use super::shape::Shape;
use super::window::Window;
use crate::simd::{Backend, WordKernel, Words};

/// A burst, and the planes to decode it into from `row` on.
pub(super) struct Decoding<'d, 'a> {
    pub burst: &'d Burst<'a>,
    /// What is needed of the outer packet, and of the one in a tunnel.
    pub needs: [Needs; 2],
    pub planes: &'d mut Planes,
    /// The offset at which each [`Window`] last found every frame's bytes, outside a tunnel and in one.
    pub usual: &'d mut [[u32; Window::COUNT]; 2],
    pub row: usize,
}

/// The kernel for the shape whose position is `SHAPE`.
struct Kernel<'d, 'a, const SHAPE: usize, const TUNNELS: bool>(Decoding<'d, 'a>);

const SHAPES: [Shape; 4] = [Shape::Plain, Shape::Tagged, Shape::Dual, Shape::Any];

impl Decoding<'_, '_> {
    /// Gives a bit for each frame that is odd. `None` if the shape cannot take this burst at all. Those before
    /// [`Shape::Any`] take every link for Ethernet.
    #[inline(always)]
    pub fn run<const TUNNELS: bool>(self, backend: Backend, shape: Shape) -> Option<u32> {
        match shape {
            Shape::Plain => backend.with_words(Kernel::<0, TUNNELS>(self)),
            Shape::Tagged => backend.with_words(Kernel::<1, TUNNELS>(self)),
            Shape::Dual => backend.with_words(Kernel::<2, TUNNELS>(self)),
            Shape::Any => backend.with_words(Kernel::<3, TUNNELS>(self)),
        }
    }
}

/// `None` for a link that only the careful decoder knows.
#[inline(always)]
pub(super) fn network_behind<W: Words>(link: Link, lanes: Lanes<W>) -> Option<Network<W>> {
    let all = W::splat(u32::MAX);
    let mut given = None;
    let start = match link {
        Link::Ethernet => ETHERNET_HEADER,
        Link::Cooked => 16,
        Link::Cooked2 => {
            given = Some(GivenKind { is_given: all, kind: lanes.words(Window::Kind, W::splat(0))[0].shr(16) });
            20
        }
        Link::CiscoHdlc => 4,
        Link::Raw => return Some(lanes.bare_network()),
        _ => return None,
    };
    Some(lanes.network(W::splat(start), given, all))
}

impl<const SHAPE: usize, const TUNNELS: bool> WordKernel for Kernel<'_, '_, SHAPE, TUNNELS> {
    type Output = Option<u32>;

    #[inline(always)]
    fn run<W: Words>(self) -> Option<u32> {
        let Decoding { burst, needs: [outer_needs, inner_needs], planes, usual, row } = self.0;
        let [outer_usual, inner_usual] = usual.each_mut().map(|usual| Cell::from_mut(usual).as_array_of_cells());
        let shape = SHAPES[SHAPE];
        let mut odd = 0;
        assert!(row <= ROWS);
        for first in (0..Burst::ROOM / W::LANES).map(|vector| vector * W::LANES) {
            if first >= burst.len {
                break;
            }
            burst.fetch_ahead(first, W::LANES);
            let lanes = Lanes::<W>::new(burst, first, shape, outer_usual);
            let network =
                if shape == Shape::Any { network_behind(burst.link, lanes)? } else { lanes.fixed_network()? };
            let row = row + first;
            let outer = lanes.packet(network, W::splat(u32::MAX), outer_needs, Target { planes, base: 0, row });
            let is_usual =
                if TUNNELS { lanes.tunnel(outer, inner_usual, inner_needs, planes, row) } else { outer.is_usual };
            lanes.wire_end.store(&mut planes.limbs[FRAME_LENGTH], row);
            odd |= (!is_usual).bits() << first;
        }
        Some(odd)
    }
}
