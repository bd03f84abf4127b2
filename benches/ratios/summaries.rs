//! Each summary beside the exact computation, on the first eighth of the kernels' workload.

use flowseal::classic::{GreenwaldKhanna, LossyCounting, MisraGries, QDigest};
use flowseal::{Answer, Curve, Norm, Sketch, Sketcher, With};
use hashbrown::{HashMap, HashSet};

use crate::arena::Arena;
use crate::kernels::{TUPLES, Workload};
use crate::sketches::timed;

const ROWS: usize = TUPLES / 8;

/// An option, the exact answer, and the question that estimates it.
type Case = (With, fn(&Workload) -> f64, fn(&Sketch) -> flowseal::Result<Answer>);

fn median(work: &Workload) -> f64 {
    let mut weights = work.weights.clone();
    let (_, &mut median, _) = weights.select_nth_unstable(ROWS / 2 - 1);
    median.into()
}

fn rarity(work: &Workload) -> f64 {
    let mut rows = HashMap::<_, u32>::new();
    for key in work.keys.iter() {
        *rows.entry(key).or_default() += 1;
    }
    rows.values().filter(|&&rows| rows == 1).count() as f64 / rows.len() as f64
}

fn heaviest(work: &Workload) -> f64 {
    work.group_by().into_values().max().unwrap() as f64
}

const CASES: [Case; 9] = [
    (With::Distinct, |work| HashSet::<_>::from_iter(&work.keys).len() as f64, |sketch| sketch.ask().distinct()),
    (With::Rarity, rarity, |sketch| sketch.ask().rarity(1)),
    (
        With::Similarity,
        |work| HashSet::<_>::from_iter(&work.keys).len().min(1) as f64,
        |sketch| sketch.ask().similarity(sketch),
    ),
    (With::Quantiles, median, |sketch| sketch.ask().quantiles(&[0.5])),
    (With::Frequent, heaviest, |sketch| sketch.ask().frequent(0.01)),
    (
        With::Sample,
        |work| work.weights.iter().filter(|&&weight| weight > 1000).map(|&weight| f64::from(weight)).sum(),
        |sketch| sketch.ask().sum("w > 1000"),
    ),
    (
        With::Norms,
        |work| work.group_by().values().map(|&sum| (sum as f64).powi(2)).sum(),
        |sketch| sketch.ask().norm(Norm::F2),
    ),
    (
        With::Shape,
        |work| {
            work.weights
                .chunks(ROWS / 338)
                .map(|bin| bin.iter().map(|&weight| f64::from(weight)).sum())
                .fold(0.0, f64::max)
                * 0.96
        },
        |sketch| sketch.ask().shape(Curve::Histogram(1)),
    ),
    (With::Changes, heaviest, |sketch| sketch.ask().count(&[0x9e37_79b9_7f4a_7c15_u64.into()])),
];

pub fn run(arena: &mut Arena) {
    let work = Workload::new(ROWS);
    for (with, exact, ask) in CASES {
        let (theirs, truth) = arena.time(&format!("exact {with}"), ROWS, || exact(&work));
        let sketcher = Sketcher::new(&arena.key, "k").weight("w").without(With::Top).with(with).threads(1);
        let sketcher = if with == With::Quantiles { sketcher.value("w") } else { sketcher };
        let (ours, sketch) = timed(arena, &with.to_string(), &work, sketcher);
        let estimate: f64 = ask(&sketch).unwrap().rows[0].estimate.to_string().parse().unwrap();
        assert!((estimate / truth - 1.0).abs() < 0.08, "{with}: {estimate} for {truth}");
        arena.faster(
            &format!(
                "A sketch `--with {with}` ({} KiB), against the exact answer",
                sketch.to_bytes().unwrap().len() >> 10
            ),
            ours,
            theirs,
        );
    }

    quantiles(arena, &work);
    heavy_hitters(arena, &work);
}

/// The survey's two algorithms for quantiles, against each other.
fn quantiles(arena: &mut Arena, work: &Workload) {
    let (ranked, first) = arena.time("Greenwald-Khanna", ROWS, || {
        let mut summary = GreenwaldKhanna::new(0.001).unwrap();
        for &key in work.keys.iter() {
            summary.update((key >> 32).into());
        }
        summary
    });
    let (digest, second) = arena.time("q-digest", ROWS, || {
        let mut summary = QDigest::new(0.001, 32).unwrap();
        for &key in work.keys.iter() {
            summary.update(key >> 32, 1).unwrap();
        }
        summary
    });
    let [a, b] = [first.quantile(0.5).unwrap(), second.quantile(0.5).unwrap()];
    assert!(a.lower <= b.upper && b.lower <= a.upper);
    arena.faster(
        &format!("Greenwald–Khanna ({} entries), against q-digest ({})", first.size(), second.size()),
        ranked,
        digest,
    );
}

/// The survey's two algorithms for heavy hitters, against each other.
fn heavy_hitters(arena: &mut Arena, work: &Workload) {
    let tuples = || work.keys.iter().zip(&work.weights).map(|(&key, &weight)| (key, u64::from(weight)));
    let (gries, first) = arena.time("Misra-Gries", ROWS, || {
        let mut summary = MisraGries::new(0.001).unwrap();
        for (key, weight) in tuples() {
            summary.update(key, weight).unwrap();
        }
        summary
    });
    let (lossy, second) = arena.time("lossy counting", ROWS, || {
        let mut summary = LossyCounting::new(0.001).unwrap();
        for (key, weight) in tuples() {
            summary.update(key, weight).unwrap();
        }
        summary
    });
    assert_eq!(first.frequent(0.01)[0].item, second.frequent(0.01)[0].item);
    arena.faster(
        &format!("Misra–Gries ({} entries), against lossy counting ({})", first.size(), second.size()),
        gries,
        lossy,
    );
}
