//! Where a number or an address lies in the trees of dyadic intervals.
//!
//! Keys fall into trees by their size, so that ports do not pay for the levels of IPv6 addresses. Files name a tree by
//! its number, so the numbers cannot change.

use crate::column::{Cell, IPV4_MAPPED};

pub(super) const TREES: usize = 8;
/// The first four trees hold negative numbers.
const HEIGHTS: [u32; TREES] = [128, 64, 32, 16, 16, 32, 64, 128];
const LAST_NEGATIVE_TREE: u8 = 3;
const IPV4_TREE: u8 = 5;
const IPV6_TREE: u8 = 7;

/// A key's tree and its leaf there. They order as the keys do, with IPv4 before IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ordinal {
    pub(super) tree: u8,
    pub(super) leaf: u128,
}

/// The level of a tree's root. Its leaves are level 0.
#[inline]
pub(super) fn height(tree: u8) -> u32 {
    HEIGHTS[usize::from(tree)]
}

pub(super) fn last_leaf(tree: u8) -> u128 {
    u128::MAX >> (128 - height(tree))
}

impl Ordinal {
    /// `None` for NULL and for text.
    pub fn of(cell: &Cell) -> Option<Self> {
        match *cell {
            Cell::Address(bits) if bits >> 32 == IPV4_MAPPED >> 32 => {
                Some(Self { tree: IPV4_TREE, leaf: bits ^ IPV4_MAPPED })
            }
            Cell::Address(bits) => Some(Self { tree: IPV6_TREE, leaf: bits }),
            Cell::Number(number) => {
                let magnitude = if number < 0 { !number } else { number };
                let bits = 128 - magnitude.leading_zeros();
                let size = [16, 32, 64].iter().filter(|&&height| bits > height).count() as u8;
                let tree = if number < 0 { LAST_NEGATIVE_TREE - size } else { LAST_NEGATIVE_TREE + 1 + size };
                Some(Self { tree, leaf: number as u128 & last_leaf(tree) })
            }
            _ => None,
        }
    }

    /// The inverse of [`of`](Self::of).
    pub fn cell(self, is_address: bool) -> Cell<'static> {
        let Self { tree, leaf } = self;
        match tree {
            IPV4_TREE if is_address => Cell::Address(leaf | IPV4_MAPPED),
            _ if is_address => Cell::Address(leaf),
            ..=LAST_NEGATIVE_TREE => Cell::Number((leaf | !last_leaf(tree)) as i128),
            _ => Cell::Number(leaf.min(i128::MAX as u128) as i128),
        }
    }
}
