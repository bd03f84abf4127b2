//! The missing-numbers puzzle in general (the survey, §1.1).

use crate::error::{Error, ErrorKind, Result};
use crate::field::{Fp, P};

/// Gives back exactly the keys whose totals are not zero, if there are at most k, from 2k + 2 power sums.
///
/// To find the numbers missing from a set, add every number that should be there and take away those that are.
#[derive(Clone, Debug)]
pub struct SparseRecovery {
    /// Σ total·(key + 1)^j
    sums: Vec<Fp>,
}

/// Lowest coefficient first, with no zeros on top.
type Polynomial = Vec<Fp>;

fn trimmed(mut polynomial: Polynomial) -> Polynomial {
    while polynomial.pop_if(|top| *top == Fp::ZERO).is_some() {}
    polynomial
}

struct Division {
    quotient: Polynomial,
    remainder: Polynomial,
}

fn divide(mut rest: Polynomial, divisor: &[Fp]) -> Division {
    let top = divisor[divisor.len() - 1];
    let inverse = if top == Fp::ONE { top } else { top.inverse() };
    let mut quotient = vec![Fp::ZERO; (rest.len() + 1).saturating_sub(divisor.len())];
    for shift in (0..quotient.len()).rev() {
        quotient[shift] = rest[shift + divisor.len() - 1] * inverse;
        for (rest, &coefficient) in rest[shift..].iter_mut().zip(divisor) {
            *rest -= quotient[shift] * coefficient;
        }
    }
    Division { quotient, remainder: trimmed(rest) }
}

fn multiply(a: &[Fp], b: &[Fp], modulus: &[Fp]) -> Polynomial {
    let mut product = vec![Fp::ZERO; a.len() + b.len()];
    for (shift, &factor) in a.iter().enumerate() {
        for (sum, &coefficient) in product[shift..].iter_mut().zip(b) {
            *sum += factor * coefficient;
        }
    }
    divide(trimmed(product), modulus).remainder
}

/// Euclid's algorithm.
fn common_factor(mut factor: Polynomial, mut rest: Polynomial) -> Polynomial {
    while !rest.is_empty() {
        let remainder = divide(factor, &rest).remainder;
        factor = rest;
        rest = remainder;
    }
    factor
}

/// Cantor and Zassenhaus: half of all elements are squares, so (x + shift)^((p−1)/2) − 1 shares about
/// half of the roots. `None` if the polynomial does not fall into distinct linear factors.
fn roots(polynomial: Polynomial, shift: &mut Fp) -> Option<Vec<Fp>> {
    match polynomial[..] {
        [_] => return Some(Vec::new()),
        [constant, slope] => return Some(vec![-constant * slope.inverse()]),
        _ => {}
    }
    for _ in 0..64 {
        *shift += Fp::ONE;
        // (p − 1)/2 is sixty ones.
        let mut power = vec![Fp::ONE];
        for _ in 0..60 {
            let square = multiply(&power, &power, &polynomial);
            power = multiply(&square, &[*shift, Fp::ONE], &polynomial);
        }
        *power.first_mut()? -= Fp::ONE;
        let factor = common_factor(polynomial.clone(), trimmed(power));
        if (2..polynomial.len()).contains(&factor.len()) {
            let other = divide(polynomial, &factor).quotient;
            return Some([roots(factor, shift)?, roots(other, shift)?].concat());
        }
    }
    None
}

/// Berlekamp and Massey: the shortest recurrence that the sums follow, whose roots are the keys.
fn locator(sums: &[Fp]) -> Polynomial {
    let mut current = vec![Fp::ONE];
    let mut previous = vec![Fp::ONE];
    let mut previous_miss = Fp::ONE;
    let mut length = 0;
    let mut gap = 1;
    for index in 0..sums.len() {
        let miss: Fp =
            current.iter().zip(sums[..=index].iter().rev()).map(|(&coefficient, &sum)| coefficient * sum).sum();
        if miss != Fp::ZERO {
            let before = current.clone();
            let factor = miss * previous_miss.inverse();
            current.resize(current.len().max(previous.len() + gap), Fp::ZERO);
            for (coefficient, &old) in current[gap..].iter_mut().zip(&previous) {
                *coefficient -= factor * old;
            }
            if 2 * length <= index {
                previous = before;
                previous_miss = miss;
                length = index + 1 - length;
                gap = 0;
            }
        }
        gap += 1;
    }
    current.resize(length + 1, Fp::ZERO);
    current.reverse();
    current
}

impl SparseRecovery {
    /// The greatest key.
    pub const MAX_KEY: u64 = P - 2;

    /// Room for up to 4,096 keys.
    pub fn new(keys: usize) -> Result<Self> {
        if keys > 4096 {
            return Err(Error::limit("power sums recover at most 4,096 keys; seal with `repair` for more"));
        }
        Ok(Self { sums: vec![Fp::ZERO; 2 * keys + 2] })
    }

    /// Adds to a key's total, which must end below 2^60 in magnitude.
    pub fn update(&mut self, key: u64, amount: i64) -> Result<()> {
        if key > Self::MAX_KEY {
            return Err(Error::input(format!("{key} is above the greatest key, 2^61 − 3")));
        }
        let mut term = Fp::from_signed(amount);
        for sum in &mut self.sums {
            *sum += term;
            term *= Fp::new(key + 1);
        }
        Ok(())
    }

    /// Adds another of the same size.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.sums.len() != other.sums.len() {
            return Err(Error::new(ErrorKind::Incompatible, "the two were made for different numbers of keys"));
        }
        for (ours, &theirs) in self.sums.iter_mut().zip(&other.sums) {
            *ours += theirs;
        }
        Ok(())
    }

    /// The keys in rising order, with their totals. `None` if there are more than it has room for; two
    /// spare sums make that certain for up to two more, and all but certain for any more.
    pub fn recover(&self) -> Option<Vec<(u64, i64)>> {
        let locator = locator(&self.sums);
        if 2 * locator.len() > self.sums.len() {
            return None;
        }
        let mut keys = Vec::new();
        for root in roots(locator.clone(), &mut Fp::new(1 << 40))? {
            // A polynomial that is zero at every other key leaves this one's total alone.
            let others = divide(locator.clone(), &[-root, Fp::ONE]).quotient;
            let weighted: Fp = others.iter().zip(&self.sums).map(|(&coefficient, &sum)| coefficient * sum).sum();
            let at_root = others.iter().rev().fold(Fp::ZERO, |value, &coefficient| value * root + coefficient);
            let total = weighted * at_root.inverse();
            keys.push((root.get().checked_sub(1)?, total.signed()));
        }
        keys.sort_unstable();
        Some(keys)
    }
}
