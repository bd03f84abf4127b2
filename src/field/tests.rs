//! One conformance suite, run on each back end against `u128` remainders.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Chains, Forms, Fp, Multipliers, P, bucket_of};
use crate::simd::Backend;

pub(crate) type Random = Xoshiro256PlusPlus;

pub(crate) fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

pub(crate) fn slow_mul(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(P)) as u64
}

pub(crate) fn slow_add(a: u64, b: u64) -> u64 {
    ((u128::from(a) + u128::from(b)) % u128::from(P)) as u64
}

pub(crate) fn slow_pow(base: u64, exponent: u64) -> u64 {
    let mut power = 1;
    for bit in (0..64).rev() {
        power = slow_mul(power, power);
        if exponent >> bit & 1 == 1 {
            power = slow_mul(power, base);
        }
    }
    power
}

/// Half of the values sit on an edge of some overflow argument.
fn loose(random: &mut Random, rows: usize) -> Vec<u64> {
    let edges =
        [1, 2, P - 1, P + 1, P + 7, (1 << 31) - 1, 1 << 31, (1 << 52) - 1, 1 << 52, P - (1 << 31), P - (1 << 30)];
    (0..rows)
        .map(|_| if random.random() { edges[random.random_range(0..edges.len())] } else { random.random_range(1..P) })
        .collect()
}

fn narrow(random: &mut Random, rows: usize) -> Vec<u32> {
    (0..rows).map(|_| [0, 1, u32::MAX, u32::MAX, random.random()][random.random_range(0..5)]).collect()
}

fn residues(values: &[u64]) -> Vec<u64> {
    values.iter().map(|value| value % P).collect()
}

/// The quotient of each chain.
fn quotients(numerators: &Chains, denominators: &Chains) -> Vec<Fp> {
    numerators.iter().zip(denominators.iter()).map(|(top, bottom)| top * bottom.inverse()).collect()
}

fn check_forms(backend: Backend, random: &mut Random, rows: usize) {
    let [k0, k1, k2] = [(); 3].map(|()| narrow(random, rows));
    let [alpha, r1, r2] = residues(&loose(random, 3))[..] else { unreachable!() };
    let limbs = [(Fp::new(r1), &k1[..]), (Fp::new(r2), &k2[..])];
    let linear = |i: usize| slow_add(slow_mul(r1, k1[i].into()), slow_mul(r2, k2[i].into()));

    let mut forms = vec![0; rows];
    backend.start_forms(rows, &mut forms, Fp::new(alpha), &k0, limbs);
    let expected: Vec<_> = (0..rows).map(|i| slow_add(alpha + P - u64::from(k0[i]), linear(i))).collect();
    assert_eq!(residues(&forms), expected);
    backend.extend_forms(rows, &mut forms, limbs);
    let expected: Vec<_> = (0..rows).map(|i| slow_add(expected[i], linear(i))).collect();
    assert_eq!(residues(&forms), expected);

    let mut places = vec![0; rows];
    for (constant, width) in [(alpha, 4096), (0, 2719), (P - 1, u32::MAX)] {
        backend.place_rows(rows, &mut places, Fp::new(constant), limbs, width);
        for (i, place) in places.iter().enumerate() {
            assert_eq!((place >> 32) as usize, bucket_of(Fp::new(slow_add(constant, linear(i))), width));
        }
    }
}

fn check_products(backend: Backend, random: &mut Random, rows: usize) {
    let a = loose(random, rows);
    let b = loose(random, rows);
    let limbs = narrow(random, rows);

    let mut products = a.clone();
    backend.multiply_rows(rows, &mut products, &b);
    assert_eq!(residues(&products), (0..rows).map(|i| slow_mul(a[i], b[i])).collect::<Vec<_>>());

    let mut scaled = vec![0; rows];
    backend.scale_rows(rows, &mut scaled, &a, &limbs);
    assert_eq!(residues(&scaled), (0..rows).map(|i| slow_mul(a[i], limbs[i].into())).collect::<Vec<_>>());

    let exponents = residues(&b);
    let mut powers = Chains::ONES;
    backend.multiply_powers(&mut powers, &a, &exponents);
    let expected = (0..rows).map(|i| slow_pow(a[i], exponents[i])).fold(1, slow_mul);
    assert_eq!(powers.iter().product::<Fp>().get(), expected);
}

fn check_sums(backend: Backend, random: &mut Random, rows: usize) {
    let terms = loose(random, rows);
    let wide = residues(&loose(random, rows));
    let [k0, k1] = [(); 2].map(|()| narrow(random, rows));
    let weights = [Multipliers::Ones, Multipliers::Narrow(&k0), Multipliers::Wide(&wide)];
    let weight = |kind: usize, i: usize| [1, k0[i].into(), wide[i]][kind];
    let fractions = |forms, times| {
        let mut denominators = Chains::ONES;
        let mut numerators = [Chains::ZEROS; 3];
        for _ in 0..times {
            backend.add_fractions(rows, &mut denominators, &mut numerators, forms, weights);
        }
        numerators.map(|chains| quotients(&chains, &denominators))
    };

    for (kind, found) in fractions(Forms::Stored(&terms), 1).into_iter().enumerate() {
        let expected = (0..rows).map(|i| slow_mul(weight(kind, i), slow_pow(terms[i], P - 2))).fold(0, slow_add);
        assert_eq!(found.into_iter().sum::<Fp>().get(), expected);

        let mut sums = Chains::ZEROS;
        backend.add_weighted(rows, &mut sums, &terms, weights[kind]);
        let expected = (0..rows).map(|i| slow_mul(weight(kind, i), terms[i])).fold(0, slow_add);
        assert_eq!(sums.iter().sum::<Fp>().get(), expected);
    }

    // A short key that is folded as it is used gives the same as its stored form.
    let secrets = loose(random, 2);
    let alpha = Fp::new(secrets[0]);
    let limb = (Fp::new(secrets[1]), &k1[..]);
    let mut stored = vec![0; rows];
    backend.start_forms(rows, &mut stored, alpha, &k0, [limb]);
    assert_eq!(fractions(Forms::Short(alpha, &k0, limb), 2), fractions(Forms::Stored(&stored), 2));

    let mut total = 0;
    backend.add_up(rows, &mut total, &k0);
    assert_eq!(total, k0.iter().map(|&k| u64::from(k)).sum::<u64>());
}

fn conform(name: &str) {
    let backend = Backend::available().find(|backend| format!("{backend:?}").starts_with(name)).unwrap();
    let mut random = random(1);
    for rows in (0..20).chain([63, 64, 65, 129, 1000, 4099]) {
        check_forms(backend, &mut random, rows);
        check_products(backend, &mut random, rows);
        check_sums(backend, &mut random, rows);
    }
}

#[test]
fn scalar_conforms() {
    conform("Scalar");
}

#[test]
#[cfg_attr(not(build_host = "avx2"), ignore = "this CPU lacks avx2")]
fn avx2_conforms() {
    conform("Avx2");
}

#[test]
#[cfg_attr(not(build_host = "avx512f"), ignore = "this CPU lacks avx512f")]
fn avx512_conforms() {
    conform("Avx512");
}

#[test]
#[cfg_attr(not(build_host = "avx512ifma"), ignore = "this CPU lacks avx512ifma")]
fn ifma_conforms() {
    conform("Ifma");
}

#[test]
fn elements_match_remainders() {
    let values = loose(&mut random(2), 200);
    for (&a, &b) in values.iter().zip(values.iter().rev()) {
        let x = Fp::new(a);
        let y = Fp::new(b);
        assert_eq!((x * y).get(), slow_mul(a, b));
        assert_eq!((x + y).get(), slow_add(a, b));
        assert_eq!(x - y + y, x);
        assert_eq!(x * x.inverse(), Fp::ONE);
    }
    assert_eq!(Fp::new(P), Fp::ZERO);
    assert_eq!(Fp::new(u64::MAX).get(), u64::MAX % P);
    assert_eq!(Fp::from_wide(u128::MAX).get(), (u128::MAX % u128::from(P)) as u64);
    assert_eq!(Fp::from_signed(-1).get(), P - 1);
}
