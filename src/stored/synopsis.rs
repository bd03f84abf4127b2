//! Synopses and their options, as the newest format holds them.

use serde::{Deserialize, Serialize};

use super::form::{Form, Map, mirror};
use crate::field::Fp;
use crate::synopsis;

mirror! {
    enum Scheme for synopsis::Scheme { Fraction, Pirs1, Pirs2 }
}

mirror! {
    struct Extras for synopsis::Extras {
        tolerance: Option<Tolerance>,
        delta: f64,
        estimate: bool,
        peeling: Option<Grid>,
        locating: Option<Grid>,
        recovery: Recovery,
    }
}

mirror! {
    enum Tolerance for synopsis::Tolerance { Exact(grid: Grid), About(grid: Grid) }
}

mirror! {
    struct Grid for synopsis::Grid { groups: u64, layers: u64, buckets: u64 }
}

mirror! {
    enum Recovery for synopsis::Recovery { Heads, Bytes(bytes: usize) }
}

mirror! {
    struct Record for synopsis::Record {
        base: Synopsis,
        buckets: Vec<Fp>,
        peelable: Cells,
        gauge: Vec<Fp>,
        bits: Cells,
    }
}

mirror! {
    struct Synopsis for synopsis::Synopsis {
        tuples: u64,
        longest_text: u32,
        totals: Vec<Total>,
        fingerprints: Vec<Fingerprint>,
        wide: Vec<Vec<Wide>>,
        turnover: Option<Box<Turnover>>,
    }
}

mirror! {
    struct Turnover for synopsis::Turnover { added: Counts, removed: Counts }
}

mirror! {
    struct Counts for synopsis::Counts { tuples: u64, absolute: Vec<u128>, nulls: Vec<u64> }
}

mirror! {
    struct Total for synopsis::Total { sum: i128, absolute: u128, nulls: u64 }
}

mirror! {
    struct Fingerprint for synopsis::Fingerprint { value: Fp, pole: Fp }
}

mirror! {
    struct Wide for synopsis::Wide { low: u64, high: u128 }
}

/// Each word that is not zero in every cell, with its value in each.
#[derive(Serialize, Deserialize)]
pub(crate) struct Cells(Map<Word, Vec<Fp>>);

impl Form for Cells {
    type Working = synopsis::Cells;

    fn of(working: &synopsis::Cells) -> Self {
        Self(Map::of(&working.sums()))
    }

    fn restore(self) -> synopsis::Cells {
        self.0.restore().into()
    }
}

mirror! {
    enum Word for synopsis::Word {
        Value(aggregate: u16),
        Check,
        Tails(which: u8),
        Limb(column: u16, plane: u8),
        Bit(column: u16, plane: u8, bit: u8),
        Digest(column: u16),
        Piece(column: u16, piece: u16),
    }
}

mirror! {
    struct Hidden for synopsis::Hidden { is_lacking: bool, sums: Map<HiddenId, HiddenSum> }
}

mirror! {
    struct HiddenId for synopsis::HiddenId { aggregate: usize, kind: HiddenKind }
}

mirror! {
    enum HiddenKind for synopsis::HiddenKind { NotPositive, Null, Band(band: Band) }
}

mirror! {
    struct Band for synopsis::bands::Band { is_negative: bool, level: i8 }
}

mirror! {
    struct HiddenSum for synopsis::HiddenSum { record: Record, has_variants: bool, by_key: Option<KeyCounts> }
}

/// Each key's digest and its count.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyCounts(Map<u64, i64>);

impl Form for KeyCounts {
    type Working = synopsis::KeyCounts;

    fn of(working: &synopsis::KeyCounts) -> Self {
        Self(Map::of(&working.iter().collect()))
    }

    fn restore(self) -> synopsis::KeyCounts {
        self.0.0.into_iter().collect()
    }
}
