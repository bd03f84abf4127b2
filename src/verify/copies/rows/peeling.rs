//! A table in which the hashes of equal rows cancel, and from which the others can be taken one by one.

use crate::field::Fp;

const LAYERS: usize = 3;

#[derive(Clone, Copy, Default, PartialEq)]
struct Bucket {
    count: i64,
    sum: Fp,
    check: u64,
}

/// Each hash is added to one bucket of each layer. The first copy's count as -1, and the second's as 1.
pub(crate) struct Differences {
    buckets: Vec<Bucket>,
}

/// Each layer's bucket comes from its own bits of this, and the check from all of them.
pub(crate) fn scrambled(hash: u64) -> u64 {
    let product = u128::from(hash ^ 0x9e37_79b9_7f4a_7c15) * u128::from(hash.rotate_left(31) ^ 0xd6e8_feb8_6659_fd93);
    (product >> 64) as u64 ^ product as u64
}

impl Differences {
    /// Makes a table from which about `room` different hashes can be taken.
    pub fn new(room: usize) -> Self {
        Self { buckets: vec![Bucket::default(); LAYERS * (room / 2 + 512)] }
    }

    #[inline]
    fn add(&mut self, hash: u64, count: i64, sum: Fp) -> [usize; LAYERS] {
        let check = scrambled(hash);
        let width = self.buckets.len() / LAYERS;
        std::array::from_fn(|layer| {
            let at =
                layer * width + ((u128::from(check.rotate_left(21 * layer as u32)) * width as u128) >> 64) as usize;
            let bucket = &mut self.buckets[at];
            *bucket = Bucket {
                count: bucket.count + count,
                sum: bucket.sum + sum,
                check: bucket.check.wrapping_add(check.wrapping_mul(count as u64)),
            };
            at
        })
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, is_second: bool) {
        if is_second {
            self.add(hash, 1, Fp::new(hash))
        } else {
            self.add(hash, -1, -Fp::new(hash))
        };
    }

    /// The hashes that the two sides do not have equally often, unless there are too many.
    pub fn peel(mut self) -> Option<Vec<u64>> {
        let mut due = Vec::from_iter(0..self.buckets.len());
        let mut found = Vec::new();
        while found.len() <= self.buckets.len()
            && let Some(at) = due.pop()
        {
            let Bucket { count, sum, check } = self.buckets[at];
            let hash = match count {
                0 => continue,
                1 => sum,
                -1 => -sum,
                _ => sum * Fp::from_signed(count).inverse(),
            }
            .get();
            if check == scrambled(hash).wrapping_mul(count as u64) {
                due.extend(self.add(hash, -count, -sum));
                found.push(hash);
            }
        }
        let is_empty = self.buckets.iter().all(|bucket| *bucket == Bucket::default());
        if is_empty { Some(found) } else { None }
    }
}
