//! One conformance suite, run on each back end against `u128` remainders.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Chains, Forms, Fp, MOST_TERMS, Multipliers, P, Placing, bucket_of};
use crate::simd::{Backend, Lanes};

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

    for count in [0, 3, MOST_TERMS] {
        let mut many = Vec::from_iter(loose(random, count).into_iter().map(|r| (Fp::new(r), &k1[..])));
        if rows % 2 == 1 {
            many.fill((Fp::new(P - 1), &k2[..]));
        }
        let sum = |i: usize| many.iter().map(|(r, limb)| slow_mul(r.get(), limb[i].into())).fold(0, slow_add);
        backend.sum_forms(rows, &mut forms, Some((Fp::new(alpha), &k0)), &many);
        backend.sum_forms(rows, &mut forms, None, &many);
        let expected = (0..rows).map(|i| slow_add(alpha + P - u64::from(k0[i]), 2 * sum(i)));
        assert_eq!(residues(&forms), Vec::from_iter(expected));
    }
}

fn check_placing<const N: usize>(backend: Backend, placing: Placing<N>, amounts: &[u32]) {
    let rows = amounts.len();
    let buckets = Vec::from_iter((0..rows).map(|i| {
        let terms = placing.limbs.iter().map(|(r, limb)| slow_mul(r.get(), limb[i].into()));
        bucket_of(Fp::new(terms.fold(placing.constant.get(), slow_add)), placing.width)
    }));
    let buckets_in = |places: &[u64]| Vec::from_iter(places.iter().map(|place| (place >> 32) as usize));
    let mut places = vec![0; rows];
    backend.place_rows(rows, &mut places, placing);
    assert_eq!(buckets_in(&places), buckets);
    if placing.width > 4096 {
        return;
    }

    let mut expected = vec![0_u32; placing.width as usize];
    let mut counters = expected.clone();
    for (&bucket, &amount) in buckets.iter().zip(amounts) {
        expected[bucket] = expected[bucket].wrapping_add(amount);
    }
    places.fill(0);
    backend.count_rows(rows, &mut places, placing, &mut counters, amounts);
    assert_eq!((buckets_in(&places), counters), (buckets, expected));
}

/// The constants put the first row's hash on the edges of buckets, where an estimate goes wrong.
fn check_places(backend: Backend, random: &mut Random, rows: usize) {
    let [k0, k1, amounts] = [(); 3].map(|()| narrow(random, rows));
    let secrets = loose(random, 2);
    let limbs = [(Fp::new(secrets[0]), &k0[..]), (Fp::new(secrets[1]), &k1[..])];
    let first: Fp = limbs.iter().map(|&(r, limb)| r * Fp::from(limb.first().copied().unwrap_or(0))).sum();
    for width in [1, 2719, 4096, 1 << 28, u32::MAX] {
        for hash in [0, 1, P - 1, 1 << 60, (1 << 60) - 1, (1 << 60) - (1 << 29) - 1] {
            let constant = Fp::new(hash) - first;
            check_placing(backend, Placing { constant, limbs, width }, &amounts);
            check_placing(backend, Placing { constant: Fp::new(hash), limbs: [limbs[0]], width }, &amounts);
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
    // Weights of up to 29 bits take a shorter way.
    let amounts = Vec::from_iter(k0.iter().map(|k| k >> [3, 2, 0][rows % 3]));
    let weights = [Multipliers::Ones, Multipliers::Narrow(&amounts), Multipliers::Wide(&wide)];
    let weight = |kind: usize, i: usize| [1, amounts[i].into(), wide[i]][kind];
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

/// Gives the scaled products the greatest operands that their comments allow, which no stream can be made to reach.
fn check_scaled_extremes<L: Lanes>(lanes: L, denominator_limit: u64, numerator_limit: u64) {
    let first = |vector| {
        let mut values = [0; 16];
        lanes.store(vector, &mut values, 0);
        values[0]
    };
    let one = lanes.splat(1);
    let scale = first(lanes.scaled_mul(one, one));
    let weight = (1 << L::SCALED_NARROW_BITS) - 1;
    let mut random = random(3);
    for b in loose(&mut random, 200).into_iter().chain([P, P - (1 << 29)]) {
        // Lowering a value a little changes only the low bits of the product, which the result's top bits come from.
        let [d, n] = [denominator_limit, numerator_limit].map(|limit| limit - 1 - random.random_range(0..4));
        let [form, denominator, numerator] = [b, d, n].map(|value| lanes.splat(value));
        let next = first(lanes.scaled_mul(denominator, form));
        assert!(next < denominator_limit && next % P == slow_mul(scale, slow_mul(d, b)));
        let wide = lanes.mul(denominator, lanes.splat(b % P));
        for (next, weight) in [
            (lanes.scaled_mul_plus(numerator, form, denominator), 1),
            (lanes.scaled_mul_add(numerator, form, lanes.splat(weight), denominator), weight),
            (lanes.scaled_mul_plus(numerator, form, wide), b),
        ] {
            assert!(first(next) < numerator_limit && first(lanes.settle(next)) <= P + 7);
            assert_eq!(first(next) % P, slow_mul(scale, slow_add(slow_mul(n, b), slow_mul(weight, d))));
        }
    }
}

#[test]
fn deferred_reductions_hold_at_their_limits() {
    for backend in Backend::available() {
        match backend {
            Backend::Scalar => check_scaled_extremes(crate::simd::Scalar, P + 8, P + 8),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx2(lanes) => check_scaled_extremes(lanes, 1 << 63, 11 << 60),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx512(lanes) => check_scaled_extremes(lanes, 1 << 63, 11 << 60),
            #[cfg(target_arch = "x86_64")]
            Backend::Ifma(lanes) => check_scaled_extremes(lanes, 1 << 63, 1 << 63),
        }
        // The fullest sum: the greatest start, coefficients and limbs.
        let limb = [u32::MAX; 16];
        let mut forms = [0; 16];
        let limbs = [(Fp::new(P - 1), &limb[..]); MOST_TERMS];
        backend.sum_forms(16, &mut forms, Some((Fp::new(P - 1), &[0; 16])), &limbs);
        assert_eq!(residues(&forms), [P - 1 - MOST_TERMS as u64 * u64::from(u32::MAX); 16]);
    }
}

fn conform(name: &str) {
    let backend = Backend::available().find(|backend| format!("{backend:?}").starts_with(name)).unwrap();
    let mut random = random(1);
    for rows in (0..20).chain([63, 64, 65, 129, 1000, 4099]) {
        check_forms(backend, &mut random, rows);
        check_places(backend, &mut random, rows);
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
