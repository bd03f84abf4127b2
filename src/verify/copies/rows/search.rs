//! Finding the rows that differ, from the hashes of both copies.

use std::collections::BTreeMap;

use super::peeling::{Differences, scrambled};
use super::sides::Sides;
use crate::error::Result;
use crate::synopsis::Count;
use crate::verify::copies::outcome::Uneven;

/// What a search has found.
pub(crate) struct Found {
    /// They are unknown if there are too many to list.
    pub rows: Option<Vec<Uneven>>,
    pub count: Count,
}

/// The hashes that the two sides do not have equally often, among a sample of one in `2^thinning`. There is no answer
/// if they are many more than `room`.
fn peel(sides: &Sides, room: usize, thinning: u32) -> Result<Option<Vec<u64>>> {
    let mut table = Differences::new(room);
    for (side, is_second) in sides.both.iter().zip([false, true]) {
        side.hashes.scan(|_, hash| {
            if thinning == 0 || scrambled(!hash).trailing_zeros() >= thinning {
                table.insert(hash, is_second);
            }
        })?;
    }
    Ok(table.peel())
}

/// Scales up the differences that a sample showed, with a 99% interval. There are no more than `rows`.
pub(crate) fn estimate(sampled: u64, scale: f64, rows: u64) -> Count {
    let scaled = |count: f64| (count.max(0.0) * scale).min(rows as f64).max(1.0) as u64;
    let sampled = sampled as f64;
    let spread = 2.6 * (sampled + 2.0).sqrt();
    Count { estimate: scaled(sampled), lower: scaled(sampled - spread), upper: Some(scaled(sampled + spread)) }
}

/// The row of each hash, and how often each side has it.
fn fetch(sides: &Sides, hashes: &[u64]) -> Result<Vec<Uneven>> {
    let mut counts = foldhash::HashMap::from_iter(hashes.iter().map(|&hash| (hash, [0_u64; 2])));
    // The low 16 bits rule out most rows without a look into the map.
    let mut sieve = vec![false; 1 << 16];
    for &hash in hashes {
        sieve[hash as u16 as usize] = true;
    }
    let mut rows = Vec::new();
    for (index, side) in sides.both.iter().enumerate() {
        // The hash of each row that is the first to have it, by the row's number.
        let mut wanted = BTreeMap::new();
        side.hashes.scan(|number, hash| {
            if sieve[hash as u16 as usize]
                && let Some(own) = counts.get_mut(&hash)
            {
                if *own == [0; 2] {
                    wanted.insert(number, hash);
                }
                own[index] += 1;
            }
        })?;
        let fetched = sides.fetch(index, &Vec::from_iter(wanted.keys().copied()))?;
        rows.extend(fetched.into_iter().zip(wanted.into_values()));
    }
    Ok(rows.into_iter().map(|(values, hash)| Uneven::new(values, &[], counts[&hash])).collect())
}

/// The copies are known to differ. Past `most` differences, their number is estimated from a sample.
pub(crate) fn find(sides: &Sides, most: usize) -> Result<Found> {
    // A changed row is two hashes. The smallest table is tried first, since it stays in the cache.
    let usual_room = (2 * most).max(20_000);
    for room in [1000, usual_room, 4 * usual_room] {
        if let Some(hashes) = peel(sides, room, 0)?
            && !hashes.is_empty()
        {
            let rows = if hashes.len() <= 2 * most { Some(fetch(sides, &hashes)?) } else { None };
            return Ok(Found { rows, count: Count::exactly(hashes.len() as u64) });
        }
    }

    for thinning in (4..64).step_by(4) {
        if let Some(sample) = peel(sides, usual_room, thinning)? {
            let count = estimate(sample.len() as u64, f64::from(thinning).exp2(), sides.rows().iter().sum());
            return Ok(Found { rows: None, count });
        }
    }
    Ok(Found { rows: None, count: Count::at_least(1) })
}
