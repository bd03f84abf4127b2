//! The lane trait that every kernel is written over, and its scalar form.

pub(crate) const P: u64 = (1 << 61) - 1;

/// Field arithmetic on `WIDTH` lanes at once. Holding a value proves that the CPU can run it.
///
/// Results are *loose*: congruent to the true value and only a little above 2^61. Each back end
/// states its own ceiling, and accepts its own results and anything up to p + 7, the scalar ceiling.
/// A *narrow* operand is below 2^32.
pub(crate) trait Lanes: Copy {
    type Vector: Copy;
    const WIDTH: usize;

    fn splat(self, value: u64) -> Self::Vector;
    fn load(self, from: &[u64], at: usize) -> Self::Vector;
    fn load_narrow(self, from: &[u32], at: usize) -> Self::Vector;
    fn store(self, value: Self::Vector, to: &mut [u64], at: usize);

    /// a − b as plain integers; the caller rules out a borrow.
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// `value` in the lanes where `bits & probe` is not zero, and 1 in the others.
    fn or_one(self, value: Self::Vector, bits: Self::Vector, probe: Self::Vector) -> Self::Vector;

    /// The top 32 bits of start + Σ factor·narrow modulo 2^64, times `width`.
    fn stretch<const N: usize>(self, start: u64, terms: [(u64, Self::Vector); N], width: u32) -> Self::Vector;

    /// The lesser of the low halves, in the low half.
    fn least_low(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// a·b
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// a·b + narrow·c, with a single reduction.
    fn mul_add(self, a: Self::Vector, b: Self::Vector, narrow: Self::Vector, c: Self::Vector) -> Self::Vector;

    /// start + Σ loose·narrow over at most two `(loose, narrow)` terms; `start` may reach 2^62.
    fn add_narrow<const N: usize>(self, start: Self::Vector, terms: [(Self::Vector, Self::Vector); N]) -> Self::Vector;

    /// A sum of up to 2^5 products that is not yet reduced.
    type Sum: Copy;

    /// The form of a canonical coefficient that [`add_term`](Self::add_term) takes.
    type Pieces: Copy + Default;

    fn pieces(coefficient: u64) -> Self::Pieces;

    /// A sum that holds `start`, which may reach 2^62.
    fn begin_sum(self, start: Self::Vector) -> Self::Sum;

    /// sum + coefficient·narrow
    fn add_term(self, sum: Self::Sum, coefficient: &Self::Pieces, narrow: Self::Vector) -> Self::Sum;

    /// The sum as a loose value.
    fn end_sum(self, sum: Self::Sum) -> Self::Vector;

    // A numerator and its denominator may both be scaled by any constant. The three methods below may do so, all by
    // the same one, where that saves work. Their `b` is loose. A result of `scaled_mul` is a denominator: it is fit
    // for their `a` and `c`, for the `a` of `mul`, and for `settle`. The others give numerators, which are fit only
    // for their own `a` and for `settle`.

    /// `scaled_mul_add` takes a narrow operand of at most so many bits.
    const SCALED_NARROW_BITS: u32 = 32;

    #[inline(always)]
    fn scaled_mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.mul(a, b)
    }

    #[inline(always)]
    fn scaled_mul_add(self, a: Self::Vector, b: Self::Vector, narrow: Self::Vector, c: Self::Vector) -> Self::Vector {
        self.mul_add(a, b, narrow, c)
    }

    /// a·b + c
    #[inline(always)]
    fn scaled_mul_plus(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
        self.scaled_mul_add(a, b, self.splat(1), c)
    }

    /// As `add_narrow`, and not scaled, given canonical coefficients times [`UNSCALE`](Self::UNSCALE).
    #[inline(always)]
    fn quick_sum<const N: usize>(self, start: Self::Vector, terms: [(Self::Vector, Self::Vector); N]) -> Self::Vector {
        self.add_narrow(start, terms)
    }

    /// The inverse of what `quick_sum` multiplies its terms by.
    const UNSCALE: u64 = 1;

    /// Takes a result of those to at most p + 7, and no positive one to zero.
    #[inline(always)]
    fn settle(self, value: Self::Vector) -> Self::Vector {
        value
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scalar;

/// Takes a value below 2^124, whose high part is below 2^63, to at most p + 7.
#[inline(always)]
fn reduce(wide: u128) -> u64 {
    let sum = (wide as u64 & P) + (wide >> 61) as u64;
    (sum & P) + (sum >> 61)
}

#[inline(always)]
fn widening(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

impl Lanes for Scalar {
    type Vector = u64;
    const WIDTH: usize = 1;

    #[inline(always)]
    fn splat(self, value: u64) -> u64 {
        value
    }

    #[inline(always)]
    fn load(self, from: &[u64], at: usize) -> u64 {
        from[at]
    }

    #[inline(always)]
    fn load_narrow(self, from: &[u32], at: usize) -> u64 {
        from[at].into()
    }

    #[inline(always)]
    fn store(self, value: u64, to: &mut [u64], at: usize) {
        to[at] = value;
    }

    #[inline(always)]
    fn sub(self, a: u64, b: u64) -> u64 {
        a - b
    }

    #[inline(always)]
    fn or_one(self, value: u64, bits: u64, probe: u64) -> u64 {
        std::hint::select_unpredictable(bits & probe != 0, value, 1)
    }

    #[inline(always)]
    fn stretch<const N: usize>(self, start: u64, terms: [(u64, u64); N], width: u32) -> u64 {
        let sum = terms.iter().fold(start, |sum, &(factor, narrow)| sum.wrapping_add(factor.wrapping_mul(narrow)));
        (sum >> 32) * u64::from(width)
    }

    #[inline(always)]
    fn least_low(self, a: u64, b: u64) -> u64 {
        (a as u32).min(b as u32).into()
    }

    #[inline(always)]
    fn mul(self, a: u64, b: u64) -> u64 {
        reduce(widening(a, b))
    }

    #[inline(always)]
    fn mul_add(self, a: u64, b: u64, narrow: u64, c: u64) -> u64 {
        reduce(widening(a, b) + widening(narrow, c))
    }

    #[inline(always)]
    fn add_narrow<const N: usize>(self, start: u64, terms: [(u64, u64); N]) -> u64 {
        let mut sum = u128::from(start);
        for (loose, narrow) in terms {
            sum += widening(loose, narrow);
        }
        reduce(sum)
    }

    /// Each of 2^5 terms is below 2^93, so with the start it is below 2^99.
    type Sum = u128;

    type Pieces = u64;

    #[inline(always)]
    fn pieces(coefficient: u64) -> u64 {
        coefficient
    }

    #[inline(always)]
    fn begin_sum(self, start: u64) -> u128 {
        start.into()
    }

    #[inline(always)]
    fn add_term(self, sum: u128, &coefficient: &u64, narrow: u64) -> u128 {
        sum + widening(coefficient, narrow)
    }

    #[inline(always)]
    fn end_sum(self, sum: u128) -> u64 {
        reduce(sum)
    }
}
