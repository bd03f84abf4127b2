//! Tuples in memory: 2^25 of them, 64-bit keys drawn by Zipf's law from 7 million, weights 64 to 1500.

use flowseal::{ColumnType, Input, Kernel, Scheme, Sealer, Table, Value};
use hashbrown::HashMap;
use rand::{RngExt, SeedableRng};

use crate::arena::{Arena, Nanos};

pub const TUPLES: usize = 1 << 25;
const SUM: &str = "SELECT k, SUM(w) FROM t GROUP BY k";

pub struct Workload {
    pub keys: Vec<u64>,
    pub weights: Vec<u32>,
    /// The columns `k` and `w`, and `ts` spread over a day.
    pub table: Table,
}

impl Workload {
    pub fn new(tuples: usize) -> Self {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let ranks = rand_distr::Zipf::new(7e6, 1.0).unwrap();
        let keys: Vec<_> =
            (0..tuples).map(|_| (random.sample::<f64, _>(ranks) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
        let weights: Vec<_> = (0..tuples).map(|_| random.random_range(64..=1500)).collect();
        let mut table =
            Table::new([("k", ColumnType::Integer), ("w", ColumnType::Integer), ("ts", ColumnType::Timestamp)]);
        for (index, (&key, &weight)) in keys.iter().zip(&weights).enumerate() {
            let instant = 1_767_225_600_000_000_000 + 86_400_000_000_000 * index as i128 / tuples as i128;
            table.push(&[key.into(), weight.into(), Value::Timestamp(instant)]).unwrap();
        }
        Self { keys, weights, table }
    }

    pub fn group_by(&self) -> HashMap<u64, u64> {
        let mut sums = HashMap::new();
        for (&key, &weight) in self.keys.iter().zip(&self.weights) {
            *sums.entry(key).or_default() += u64::from(weight);
        }
        sums
    }

    /// Times a seal of the whole table, which must then verify `exact`.
    fn seal(
        &self,
        arena: &mut Arena,
        name: &str,
        exact: &Table,
        options: impl for<'a> Fn(Sealer<'a>) -> Sealer<'a>,
    ) -> Nanos {
        let key = arena.key.clone();
        let kernel = arena.kernel;
        let (nanos, seal) = arena.time(name, self.keys.len(), || {
            options(Sealer::new(&key).query(SUM).threads(1).kernel(kernel)).seal([Input::table(&self.table)]).unwrap()
        });
        assert!(seal.verify(Input::table(exact)).unwrap().exact, "{name}");
        nanos
    }
}

fn as_table(sums: &HashMap<u64, u64>) -> Table {
    let mut table = Table::new([("k", ColumnType::Integer), ("sum", ColumnType::Integer)]);
    for (&key, &sum) in sums.iter() {
        table.push(&[key.into(), sum.into()]).unwrap();
    }
    table
}

/// PIRS-1 as the paper gives it: X ← X·(α − key)^weight, by repeated squaring.
fn papers_pirs1(tuples: impl Iterator<Item = (u64, u64)>) -> u64 {
    const P: u64 = (1 << 61) - 1;
    let fold = |wide: u128| (wide as u64 & P) + (wide >> 61) as u64;
    let multiply = |a: u64, b: u64| fold(fold(u128::from(a) * u128::from(b)).into());
    let product = tuples.fold(1, |mut product, (key, mut weight)| {
        let mut square = fold((2 * P + 0x0123_4567_89ab_cdef - fold(key.into())).into());
        while weight != 0 {
            if weight & 1 == 1 {
                product = multiply(product, square);
            }
            square = multiply(square, square);
            weight >>= 1;
        }
        product
    });
    product % P
}

pub fn base(arena: &mut Arena) {
    let work = Workload::new(TUPLES);
    let (hashing, sums) = arena.time("hashbrown", TUPLES, || work.group_by());
    let exact = as_table(&sums);
    let tuples = || work.keys.iter().zip(&work.weights).map(|(&key, &weight)| (key, u64::from(weight)));
    let (paper, product) = arena.time("the paper's PIRS-1", TUPLES, || papers_pirs1(tuples()));
    assert_eq!(product, papers_pirs1(sums.iter().map(|(&key, &sum)| (key, sum))));
    let (reading, (_, total)) = arena.time("read the columns", TUPLES, || {
        tuples().fold((0, 0), |(keys, total), (key, weight)| (keys ^ key, total + weight))
    });
    assert_eq!(total, sums.values().sum::<u64>());

    let one = work.seal(arena, "fraction", &exact, |sealer| sealer);
    let two = work.seal(arena, "fraction, two threads", &exact, |sealer| sealer.threads(2));
    let scalar = work.seal(arena, "fraction, scalar", &exact, |sealer| sealer.kernel(Kernel::Scalar));
    arena.cost("SUM, against only reading the columns", one, reading);
    arena.faster("Two threads against one, batches in memory", two, one);
    for (name, ours) in [("SUM", one), ("SUM on the scalar kernel", scalar)] {
        arena.faster(&format!("{name}, against the paper's scalar PIRS-1"), ours, paper);
        arena.faster(&format!("{name}, against hashbrown"), ours, hashing);
    }
    for scheme in [Scheme::Pirs1, Scheme::Pirs2] {
        let ours = work.seal(arena, &scheme.to_string(), &exact, |sealer| sealer.scheme(scheme));
        arena.faster(&format!("SUM by `{scheme}`, against the paper's scalar PIRS-1"), ours, paper);
    }
}

pub fn variants(arena: &mut Arena) {
    let work = Workload::new(TUPLES);
    let (hashing, sums) = arena.time("hashbrown", TUPLES, || work.group_by());
    let exact = as_table(&sums);
    let plain = work.seal(arena, "plain", &exact, |sealer| sealer);
    let every = work.seal(arena, "every", &exact, |sealer| sealer.every(std::time::Duration::from_secs(300)));
    arena.cost("`--every 5m` over a day, against a plain seal", every, plain);
    let repair = work.seal(arena, "repair", &exact, |sealer| sealer.repair(1000));
    arena.faster("`--repair 1000`, against hashbrown", repair, hashing);
    let estimate = work.seal(arena, "estimate", &exact, |sealer| sealer.estimate_errors(true));
    arena.faster("`--estimate-errors`, against hashbrown", estimate, hashing);

    // The slow variants get the first sixteenth of the tuples.
    let short = Workload::new(TUPLES / 16);
    let exact = as_table(&short.group_by());
    let locate = short.seal(arena, "locate", &exact, |sealer| sealer.locate(20));
    arena.faster("`--repair 1000`, against PIRS^γ* at γ = 20", repair, locate);
    let tolerate = short.seal(arena, "tolerate", &exact, |sealer| sealer.tolerate(10));
    arena.faster("`--tolerate 10`, against hashbrown", tolerate, hashing);
    let about = short.seal(arena, "tolerate about", &exact, |sealer| sealer.tolerate_about(1000));
    arena.faster("`--tolerate-about 1000`, against hashbrown", about, hashing);
}
