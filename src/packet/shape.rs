//! How much a kernel looks for in front of a transport header, and the choice of that by what traffic has.
//!
//! A kernel that looks for less is faster. What it does not look for is odd, like any other frame that the lanes leave
//! to the careful decoder. So the shape never changes a row.

/// Each takes all that the one before does.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shape {
    /// IPv4 in Ethernet.
    #[default]
    Plain,
    /// The same, with or without a VLAN tag.
    Tagged,
    /// Either version of IP.
    Dual,
    /// Several tags or labels, and other links.
    Any,
}

/// Keeps to the simplest shape that suits the traffic.
#[derive(Clone, Default)]
pub(super) struct ShapeChoice {
    shape: Shape,
    /// The bursts since the shape last changed.
    bursts: u32,
}

impl ShapeChoice {
    /// The shape for the next burst. Now and then that is a simpler one than before.
    #[inline(always)]
    pub fn next(&mut self) -> Shape {
        const BURSTS_BETWEEN_TRIES: u32 = 64;
        self.bursts += 1;
        if self.bursts > BURSTS_BETWEEN_TRIES {
            self.bursts = 0;
            self.shape = match self.shape {
                Shape::Plain | Shape::Tagged => Shape::Plain,
                Shape::Dual => Shape::Tagged,
                Shape::Any => Shape::Dual,
            };
        }
        self.shape
    }

    /// Whether the `odd` frames of a burst cost less one by one than decoding all of it again.
    #[inline(always)]
    pub fn suits(odd: u32, frames: usize) -> bool {
        const FRAMES_FOR_AN_ODD_ONE: usize = 16;
        odd == 0 || odd.count_ones() as usize * FRAMES_FOR_AN_ODD_ONE <= frames
    }

    /// Goes on to the next shape, and gives it.
    pub fn widen(&mut self) -> Shape {
        self.bursts = 0;
        self.shape = match self.shape {
            Shape::Plain => Shape::Tagged,
            Shape::Tagged => Shape::Dual,
            Shape::Dual | Shape::Any => Shape::Any,
        };
        self.shape
    }
}
