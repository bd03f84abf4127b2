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
    let (sums, tuples) = (work.group_by(), || work.keys.iter().copied().zip(work.weights.iter().copied()));
    for shape @ (depth, width) in SHAPES {
        let (name, slack) = (format!("{depth}×{width}"), 3 * sums.values().sum::<u64>() / width as u64);
        let check = |estimate: &dyn Fn(u64) -> u64| {
            assert!(work.keys[..50].iter().all(|key| (sums[key]..sums[key] + slack).contains(&estimate(*key))))
        };
        let (theirs, sketch) = arena.time(&format!("datasketches {name}"), TUPLES, || {
            let mut sketch = datasketches::countmin::CountMinSketch::<u64>::new(depth as u8, width as u32).unwrap();
            tuples().for_each(|(key, weight)| sketch.update_with_weight(key, weight.into()));
            sketch
        });
        check(&|key| sketch.estimate(key));
        let (asap, sketch) = arena.time(&format!("asap_sketchlib {name}"), TUPLES, || {
            let mut sketch = asap_sketchlib::CountMinSketch::<Vector2D<i64>, FastPath>::with_dimensions(depth, width);
            tuples().for_each(|(key, weight)| sketch.update_weighted(&DataInput::U64(key), weight.into()));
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
        assert_eq!(
            whole(&sketch.ask().top(1).unwrap().rows[0].key[0]),
            *sums.iter().max_by_key(|(_, sum)| **sum).unwrap().0
        );
        arena.cost(&format!("Count-Min {name} with `top`, against without"), tracking, ours);
    }
}

/// An exponential histogram as the textbooks have it: a queue of buckets for each size, where one too
/// many joins the oldest two. A weight enters as one bucket of its size, not as so many ones.
#[derive(Clone, Default)]
struct Textbook(Vec<VecDeque<(usize, u64)>>);

impl Textbook {
    /// For ε = 0.1.
    const PER_SIZE: usize = 6;

    fn add(&mut self, now: usize, window: usize, weight: u64) {
        let (mut level, mut bucket) = (0, (now, weight));
        loop {
            if level == self.0.len() {
                self.0.push(VecDeque::new());
            }
            self.0[level].push_back(bucket);
            if self.0[level].len() <= Self::PER_SIZE {
                break;
            }
            let [older, newer] = [(); 2].map(|()| self.0[level].pop_front().unwrap());
            (level, bucket) = (level + 1, (newer.0, older.1 + newer.1));
        }
        let oldest = self.0.last_mut().unwrap();
        if oldest.pop_front_if(|(end, _)| *end + window <= now).is_some() && oldest.is_empty() {
            self.0.pop();
        }
    }
}

pub fn windows(arena: &mut Arena) {
    // Half of the workload's day.
    let (work, window) = (Workload::new(TUPLES), Duration::from_secs(43_200));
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
        let (name, cell) = (format!("{depth}×{width}"), |row: usize, key: u64| {
            row * width
                + (key.wrapping_mul(0x2545_f491_4f6c_dd1d_u64.wrapping_pow(row as u32 + 1)) >> 40) as usize % width
        });
        let (textbook, cells) = arena.time(&format!("textbook {name}"), TUPLES, || {
            let mut cells = vec![Textbook::default(); depth * width];
            for (now, (&key, &weight)) in work.keys.iter().zip(&work.weights).enumerate() {
                (0..depth).for_each(|row| cells[cell(row, key)].add(now, TUPLES / 2, weight.into()));
            }
            cells
        });
        assert!(
            cells[cell(0, heaviest)].0.iter().flatten().map(|bucket| bucket.1).sum::<u64>().abs_diff(truth) < truth / 4
        );
        let (all_time, _) = timed(arena, &format!("plain {name}"), &work, plain(arena, shape));
        for counter in [Counter::Histogram, Counter::Wave] {
            let sketcher = plain(arena, shape).window(window).window_epsilon(0.1).counter(counter).max_memory(8 << 30);
            let (ours, sketch) = timed(arena, &format!("{counter} {name}"), &work, sketcher);
            assert!(
                whole(&sketch.ask().count(&[heaviest.into()]).unwrap().rows[0].estimate).abs_diff(truth) < truth / 9
            );
            arena.cost(&format!("Window {name} by `{counter}`, ε = 0.1, against plain Count-Min"), ours, all_time);
            arena.faster(
                &format!("Window {name} by `{counter}`, against a textbook histogram in each cell"),
                ours,
                textbook,
            );
        }
    }
}
