//! Count-Min and its windows, on the kernels' workload, with the same shape on every side.

use std::collections::VecDeque;
use std::time::Duration;

use asap_sketchlib::{DataInput, FastPath, Vector2D};
use flowseal::{Counter, Input, Sketch, Sketcher, Value, With};

use crate::arena::{Arena, Nanos};
use crate::kernels::{TUPLES, Workload};

const SHAPES: [(usize, usize); 2] = [(4, 4096), (5, 65_536)];

fn plain(arena: &Arena, (depth, width): (usize, usize)) -> Sketcher {
    Sketcher::new(&arena.key, "k").weight("w").depth(depth).width(width).without(With::Top).threads(1)
}

pub fn timed(arena: &mut Arena, name: &str, work: &Workload, sketcher: Sketcher) -> (Nanos, Sketch) {
    let sketcher = sketcher.kernel(arena.kernel);
    arena.time(name, work.keys.len(), || sketcher.sketch([Input::table(&work.table)]).unwrap())
}

pub fn whole(value: &Value) -> u64 {
    value.to_string().parse().unwrap()
}

pub fn count_min(arena: &mut Arena) {
    let work = Workload::new(TUPLES);
    let sums = work.group_by();
    let tuples = || work.keys.iter().copied().zip(work.weights.iter().copied());
    for shape @ (depth, width) in SHAPES {
        let name = format!("{depth}×{width}");
        let slack = 3 * sums.values().sum::<u64>() / width as u64;
        let check = |estimate: &dyn Fn(u64) -> u64| {
            assert!(work.keys[..50].iter().all(|key| (sums[key]..sums[key] + slack).contains(&estimate(*key))))
        };
        let (theirs, sketch) = arena.time(&format!("datasketches {name}"), TUPLES, || {
            let mut sketch = datasketches::countmin::CountMinSketch::<u64>::new(depth as u8, width as u32).unwrap();
            for (key, weight) in tuples() {
                sketch.update_with_weight(key, weight.into());
            }
            sketch
        });
        check(&|key| sketch.estimate(key));
        let (asap, sketch) = arena.time(&format!("asap_sketchlib {name}"), TUPLES, || {
            let mut sketch = asap_sketchlib::CountMinSketch::<Vector2D<i64>, FastPath>::with_dimensions(depth, width);
            for (key, weight) in tuples() {
                sketch.update_weighted(&DataInput::U64(key), weight.into());
            }
            sketch
        });
        check(&|key| sketch.estimate(&DataInput::U64(key)) as u64);
        let (ours, sketch) = timed(arena, &name, &work, plain(arena, shape));
        check(&|key| whole(&sketch.ask().count(&[key.into()]).unwrap().rows[0].estimate));
        arena.faster(&format!("Count-Min {name}, against datasketches"), ours, theirs);
        arena.faster(&format!("Count-Min {name}, against asap_sketchlib's fast path"), ours, asap);
        let (two, sharded) = timed(arena, &format!("{name}, two threads"), &work, plain(arena, shape).threads(2));
        assert!(sharded == sketch);
        arena.faster(&format!("Count-Min {name}, two threads against one"), two, ours);
        let (tracking, sketch) = timed(arena, &format!("{name}, top"), &work, plain(arena, shape).with(With::Top));
        let (&heaviest, _) = sums.iter().max_by_key(|(_, sum)| **sum).unwrap();
        assert_eq!(whole(&sketch.ask().top(1).unwrap().rows[0].key[0]), heaviest);
        arena.cost(&format!("Count-Min {name} with `top`, against without"), tracking, ours);
    }
}

/// An exponential histogram as the textbooks have it: a queue of buckets for each size, where one too
/// many joins the oldest two. A weight enters as one bucket of its size, not as so many ones.
#[derive(Clone, Default)]
struct Textbook {
    levels: Vec<VecDeque<Bucket>>,
}

#[derive(Clone, Copy)]
struct Bucket {
    end: usize,
    weight: u64,
}

impl Textbook {
    /// For ε = 0.1.
    const PER_SIZE: usize = 6;

    fn add(&mut self, now: usize, window: usize, weight: u64) {
        let mut level = 0;
        let mut bucket = Bucket { end: now, weight };
        loop {
            if level == self.levels.len() {
                self.levels.push(VecDeque::new());
            }
            self.levels[level].push_back(bucket);
            if self.levels[level].len() <= Self::PER_SIZE {
                break;
            }
            let [older, newer] = [(); 2].map(|()| self.levels[level].pop_front().unwrap());
            level += 1;
            bucket = Bucket { end: newer.end, weight: older.weight + newer.weight };
        }
        let oldest = self.levels.last_mut().unwrap();
        if oldest.pop_front_if(|bucket| bucket.end + window <= now).is_some() && oldest.is_empty() {
            self.levels.pop();
        }
    }
}

pub fn windows(arena: &mut Arena) {
    // Half of the workload's day.
    let work = Workload::new(TUPLES);
    let window = Duration::from_secs(43_200);
    let heaviest = 0x9e37_79b9_7f4a_7c15;
    let truth: u64 = work
        .keys
        .iter()
        .zip(&work.weights)
        .skip(TUPLES / 2)
        .filter(|(key, _)| **key == heaviest)
        .map(|(_, &weight)| u64::from(weight))
        .sum();
    for shape @ (depth, width) in SHAPES {
        let name = format!("{depth}×{width}");
        let cell = |row: usize, key: u64| {
            row * width
                + (key.wrapping_mul(0x2545_f491_4f6c_dd1d_u64.wrapping_pow(row as u32 + 1)) >> 40) as usize % width
        };
        let (textbook, cells) = arena.time(&format!("textbook {name}"), TUPLES, || {
            let mut cells = vec![Textbook::default(); depth * width];
            for (now, (&key, &weight)) in work.keys.iter().zip(&work.weights).enumerate() {
                for row in 0..depth {
                    cells[cell(row, key)].add(now, TUPLES / 2, weight.into());
                }
            }
            cells
        });
        let counted: u64 = cells[cell(0, heaviest)].levels.iter().flatten().map(|bucket| bucket.weight).sum();
        assert!(counted.abs_diff(truth) < truth / 4);
        let (all_time, _) = timed(arena, &format!("plain {name}"), &work, plain(arena, shape));
        for counter in [Counter::Histogram, Counter::Wave] {
            let sketcher = plain(arena, shape).window(window).window_epsilon(0.1).counter(counter).max_memory(8 << 30);
            let (ours, sketch) = timed(arena, &format!("{counter} {name}"), &work, sketcher);
            let estimate = whole(&sketch.ask().count(&[heaviest.into()]).unwrap().rows[0].estimate);
            assert!(estimate.abs_diff(truth) < truth / 9);
            arena.cost(&format!("Window {name} by `{counter}`, ε = 0.1, against plain Count-Min"), ours, all_time);
            arena.faster(
                &format!("Window {name} by `{counter}`, against a textbook histogram in each cell"),
                ours,
                textbook,
            );
        }
    }
}
