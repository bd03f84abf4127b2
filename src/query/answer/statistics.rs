//! The statistics that an answer computes from exact sums.
//!
//! Each also widens its value's bounds by as much as an engine that works in floats can be off.

use ColumnType::{Double, Integer, Single};
use Operation::{Add, Divide, Multiply, Remainder, Subtract};

use crate::column::{Cell, ColumnType, Reading, SqlType};
use crate::error::Result;
use crate::query::dialect::answers::DecimalQuotient;
use crate::query::eval::operation::{EQUAL, LESS, NOT_EQUAL, Operation};
use crate::query::functions::{ROUNDOFF, Rounding, square_root};
use crate::query::terms::{Binder, Term};

/// SQL's `SUM`, which is NULL where there is nothing to add.
pub(super) fn total(binder: &mut Binder, sum: &Term, count: &Term) -> Result<Term> {
    binder.doubt_wrapped_total(sum)?;
    let sum = as_engine_sum(binder, sum)?;
    let is_empty = binder.compare(EQUAL, count.clone(), Term::integer(0))?;
    if binder.catalog.choices.nothing_is_zero {
        let sql_type = sum.sql_type;
        let zero = binder.coerce(Term::integer(0), sum.kind)?;
        return Ok(binder.choose(&is_empty, zero, sum)?.of_type(sql_type));
    }
    let total = binder.choose(&is_empty, Term::null(), sum)?;
    if binder.catalog.choices.nothing_is_mixed {
        doubt_nothing(binder, &total)?;
    }
    Ok(total)
}

/// Doubts an aggregate where it is NULL.
pub(super) fn doubt_nothing(binder: &mut Binder, aggregate: &Term) -> Result<()> {
    let reason = "has aggregates of no rows, each of which is 0 or NULL by its column's type; put each in a coalesce";
    binder.doubt_where(aggregate, reason, |binder| binder.logic(Operation::IsNull, &[aggregate]))
}

/// PostgreSQL's sum of reals is a real, and so all that is computed from it is rounded to 32 bits too.
fn as_engine_sum(binder: &mut Binder, sum: &Term) -> Result<Term> {
    let is_real = sum.kind == Double && sum.sql_type == SqlType::Float { is_single: true };
    if is_real && binder.catalog.choices.sums_stay_single {
        binder.as_float(sum.clone(), Single)
    } else {
        Ok(sum.clone())
    }
}

/// A sum of floats, from the sum of their units of 2^-bits. Each value lost less than one unit, and the server
/// rounded to `precision` bits once for each value that it added.
pub(super) fn float_sum(binder: &mut Binder, units: &Term, count: &Term, bits: i32, precision: u32) -> Result<Term> {
    let is_single = precision == f32::MANTISSA_DIGITS && binder.traits().sums_singles_as_singles;
    let sql_type = if is_single { SqlType::Float { is_single } } else { units.sql_type };
    // With hidden bands, the sum comes as a float that has its bounds already.
    if units.kind.is_float() {
        let sum = binder.prefer_zero(units.clone())?.of_type(sql_type);
        allow_rounded_steps(binder, &sum, count)?;
        return Ok(sum);
    }
    let unit = Term::float(0.5_f64.powi(bits));
    let sum = binder.arithmetic(Multiply, units.clone(), unit.clone())?;
    let lost = binder.arithmetic(Multiply, count.clone(), unit)?;
    let share = binder.arithmetic(Multiply, count.clone(), Term::float(0.5_f64.powi(precision as i32)))?;
    binder.bound(&sum, |binder, [low, high]| Ok([low, binder.arithmetic(Add, high, lost.clone())?]))?;
    let sum = binder.prefer_zero(sum)?;
    binder.loosen(&sum, &share, &lost)?;
    let sum = sum.of_type(sql_type);
    allow_rounded_steps(binder, &sum, count)?;
    Ok(sum)
}

/// MySQL may round a sum of quotients to the digits that it shows, after each value that it adds.
fn allow_rounded_steps(binder: &mut Binder, sum: &Term, count: &Term) -> Result<()> {
    let Some(scale) = binder.digits_shown(sum) else { return Ok(()) };
    let amount = binder.arithmetic(Multiply, count.clone(), Term::float(0.5 * 0.1_f64.powi(scale.into())))?;
    binder.loosen(sum, &Term::float(0.0), &amount)
}

/// SQL's `AVG`.
pub(super) fn mean(binder: &mut Binder, sum: &Term, count: &Term) -> Result<Term> {
    binder.doubt_wrapped_total(sum)?;
    let traits = binder.traits();
    let is_exact = sum.kind == Integer && !sum.sql_type.is_float() || sum.sql_type.is_decimal();
    if is_exact && traits.decimal_quotient == DecimalQuotient::FourMoreDigits {
        return mean_cut_or_not(binder, sum, count);
    }
    let mean = quotient(binder, sum, count)?;
    binder.doubt_fixed_digits(&mean, sum)?;
    let shown_scale = match sum.sql_type {
        SqlType::Decimal { scale, .. } => scale,
        _ => sum.kind.scale().filter(|&scale| scale > 0 || sum.may_have_fraction),
    };
    if let (true, Some(scale)) = (traits.rounds_decimal_means, shown_scale) {
        let half_digit = Term::float(0.5 * 0.1_f64.powi(i32::from(scale) + 4));
        binder.loosen(&mean, &Term::float(0.0), &half_digit)?;
    }
    Ok(mean.of_type(match sum.sql_type {
        SqlType::Decimal { precision, scale } if traits.rounds_decimal_means => {
            // The sum has ten more digits than its values, unless that would be over 38.
            let precision = precision.filter(|&digits| digits < 38).map(|digits| digits.saturating_sub(10) + 4);
            SqlType::Decimal { precision, scale: scale.map(|scale| (scale + 4).min(38)) }
        }
        _ if is_exact && traits.has_numeric_results => SqlType::Decimal { precision: None, scale: None },
        _ => SqlType::Unknown,
    }))
}

/// MySQL cuts a mean's digits off as it does a quotient's. Where a float is asked of it, some plans keep them all.
fn mean_cut_or_not(binder: &mut Binder, sum: &Term, count: &Term) -> Result<Term> {
    let cut = binder.divide(sum.clone(), count.clone())?;
    let whole = quotient(binder, sum, count)?;
    let mean = binder.step(Operation::Copy, cut.kind, &[&cut])?;
    binder.bound(&mean, |binder, [low, high]| {
        Ok([binder.extreme(false, low, whole.clone())?, binder.extreme(true, high, whole)?])
    })?;
    Ok(Term { reach: cut.reach, ..mean.of_type(cut.sql_type) })
}

/// It is NULL where the divisor is zero.
fn quotient(binder: &mut Binder, dividend: &Term, divisor: &Term) -> Result<Term> {
    let divisor = binder.unless_zero(divisor.clone())?;
    binder.ratio(dividend.clone(), divisor)
}

/// A quotient that is NULL here if there are too few values to define it.
fn statistic(binder: &mut Binder, dividend: &Term, divisor: &Term) -> Result<Term> {
    let value = quotient(binder, dividend, divisor)?;
    if binder.traits().undefined_statistics_may_be_nan {
        let reason = "has too few values in a group, where the server may have NaN for NULL; leave such groups out";
        binder.doubt_where(&value, reason, |binder| binder.logic(Operation::IsNull, &[&value]))?;
    }
    Ok(value)
}

fn at_least_zero(binder: &mut Binder, number: &Term) -> Result<Term> {
    binder.extreme(true, number.clone(), Term::integer(0))
}

pub(super) fn covariance(binder: &mut Binder, comoment: &Term, count: &Term, is_sample: bool) -> Result<Term> {
    let is_open = is_sample && binder.catalog.choices.variances_are_mixed;
    let is_sample = is_sample && !binder.catalog.choices.variances_are_of_population;
    let freedom = binder.arithmetic(Subtract, count.clone(), Term::integer(is_sample.into()))?;
    let freedom = at_least_zero(binder, &freedom)?;
    let value = statistic(binder, comoment, &freedom)?;
    if is_open {
        let reason = "has a variance or stddev that is the population's in MySQL; write var_samp or stddev_samp";
        binder.doubt_where(&value, reason, |binder| binder.is_present(&value))?;
    }
    Ok(value.of_type(comoment.sql_type))
}

/// Rounding may have made the comoment negative, which a variance cannot be.
pub(super) fn variance(binder: &mut Binder, comoment: &Term, count: &Term, is_sample: bool) -> Result<Term> {
    let comoment = at_least_zero(binder, comoment)?.of_type(comoment.sql_type);
    covariance(binder, &comoment, count, is_sample)
}

/// The root of a variance.
pub(super) fn deviation(binder: &mut Binder, variance: &Term) -> Result<Term> {
    let root = square_root(binder, variance.clone())?.of_type(variance.sql_type);
    if variance.sql_type.is_decimal() && binder.traits().decimal_quotient == DecimalQuotient::Significant {
        // The root has only as many digits after the point as give the variance 16 in all.
        let amount = binder.each_float("last_digit", Double, &[variance], |variance, _| (variance * 1e-16).min(0.5))?;
        binder.loosen(&root, &Term::float(0.0), &amount)?;
    }
    Ok(root)
}

/// The terms are the comoments of x and y, of x with itself and of y with itself.
pub(super) fn correlation(binder: &mut Binder, of_both: &Term, of_x: &Term, of_y: &Term) -> Result<Term> {
    let of_x = at_least_zero(binder, of_x)?;
    let of_y = at_least_zero(binder, of_y)?;
    let product = binder.arithmetic(Multiply, of_x, of_y)?;
    let root = square_root(binder, product)?;
    statistic(binder, of_both, &root)
}

/// Σxy − Σx·Σy / n, from which variances and covariances follow. `x` and `y` are the two sums.
pub(super) fn comoment(binder: &mut Binder, count: &Term, [x, y]: [&Term; 2], products: &Term) -> Result<Term> {
    let count = binder.unless_zero(count.clone())?;
    let wide_x = binder.as_float(x.clone(), Double)?;
    let wide_y = binder.as_float(y.clone(), Double)?;
    let product_of_sums = binder.arithmetic(Multiply, wide_x, wide_y)?;
    let expected = binder.ratio(product_of_sums, count.clone())?;
    let moment = if let Some(scale) = products.kind.scale() {
        let units = exact_comoment(binder, &count, [x, y], products)?;
        binder.arithmetic(Divide, units, Term::float(10_f64.powi(scale.into())))?
    } else {
        let difference = binder.arithmetic(Subtract, products.clone(), expected.clone())?;
        binder.prefer_zero(difference)?
    };

    // Subtracting the two large sums as floats loses a share of them. A careful engine loses about the root of that.
    let size = binder.absolute(expected)?;
    let lost = if binder.traits().variance_subtracts_floats || products.kind.is_float() {
        size
    } else {
        let root = binder.each_float("mean_size", Double, &[&size, &moment], |size, moment| {
            ((size + moment.abs()) * moment.abs().max(1.0)).sqrt()
        })?;
        // With two values, the rounding of one's mean is multiplied by the other's spread, which no sum here shows.
        if x.identity == y.identity { root } else { binder.extreme(true, root, size)? }
    };
    let share = binder.arithmetic(Multiply, count, Term::float(4.0 * ROUNDOFF))?;
    let amount = binder.arithmetic(Multiply, lost, share.clone())?;
    binder.loosen(&moment, &share, &amount)?;

    binder.doubt_fixed_digits(&moment, x)?;
    // MariaDB shows the variance of exact numbers as it does their mean.
    let shows_fewer = binder.traits().decimal_quotient == DecimalQuotient::FourMoreDigits;
    let scale = match x.sql_type {
        SqlType::Decimal { scale, .. } => scale,
        _ => x.kind.scale(),
    };
    Ok(match scale {
        Some(scale) if shows_fewer => moment.of_type(SqlType::Decimal { precision: None, scale: Some(scale + 4) }),
        Some(_) if binder.traits().has_numeric_results => {
            moment.of_type(SqlType::Decimal { precision: None, scale: None })
        }
        _ => moment,
    })
}

/// The comoment in the units of `products`. With Σx = qn + r and Σy = sn + t it is (Σxy − q·Σy − rs) − rt / n, so that
/// the large parts cancel as integers.
fn exact_comoment(binder: &mut Binder, count: &Term, [x, y]: [&Term; 2], products: &Term) -> Result<Term> {
    let mut apply = |operation, a: &Term, b: &Term| {
        binder.arithmetic(operation, a.clone().retyped(Integer), b.clone().retyped(Integer))
    };
    let q = apply(Divide, x, count)?;
    let r = apply(Remainder, x, count)?;
    let s = apply(Divide, y, count)?;
    let t = apply(Remainder, y, count)?;
    let qy = apply(Multiply, &q, y)?;
    let rs = apply(Multiply, &r, &s)?;
    let rt = apply(Multiply, &r, &t)?;
    let large = apply(Subtract, products, &qy)?;
    let large = apply(Subtract, &large, &rs)?;
    let small = binder.ratio(rt, count.clone())?;
    binder.arithmetic(Subtract, large, small)
}

/// The fraction of (count − 1) · share. The share has as few decimals as it needs, to leave room for the values' own.
pub(super) fn quantile_offset(binder: &mut Binder, count: &Term, mut share: u64) -> Result<Term> {
    let mut scale = 12;
    while scale > 0 && share.is_multiple_of(10) {
        share /= 10;
        scale -= 1;
    }
    let share = Term::constant(Cell::Number(share.into()), ColumnType::with_scale(scale)).with_fraction(true);
    let gaps = binder.arithmetic(Subtract, count.clone(), Term::integer(1))?;
    let position = binder.arithmetic(Multiply, gaps, share)?;
    binder.arithmetic(Remainder, position, Term::integer(1))
}

/// A quantile between two values, as a float.
pub(super) fn interpolate(binder: &mut Binder, low: &Term, high: &Term, share: &Term) -> Result<Term> {
    let wide_low = binder.as_float(low.clone(), Double)?;
    let wide_high = binder.as_float(high.clone(), Double)?;
    let value = part_way(binder, wide_low, wide_high, share)?;
    if low.kind == Single {
        binder.loosen(&value, &Term::float(f32::EPSILON.into()), &Term::float(0.0))?;
    }
    let scale = low.kind.scale().unwrap_or(0);
    if binder.traits().cuts_decimal_quantiles && (scale > 0 || low.sql_type.is_decimal()) {
        let reason = "lies between two decimals, where servers round it in their own ways; CAST them to DOUBLE";
        let is_open = |binder: &mut Binder| {
            let are_apart = binder.compare(NOT_EQUAL, low.clone(), high.clone())?;
            let is_negative = binder.compare(LESS, low.clone(), Term::integer(0))?;
            if scale == 0 { Ok(are_apart) } else { binder.logic(Operation::And, &[&are_apart, &is_negative]) }
        };
        binder.doubt_where(&value, reason, is_open)?;
    }
    if scale == 0 || !binder.traits().cuts_decimal_quantiles {
        return Ok(value);
    }
    binder.may_cut_decimals = true;
    if !binder.catalog.choices.cuts_decimals {
        return Ok(value);
    }

    // The engine computes in doubles, which hold quarters exactly. With any other share, it may fall just short of a
    // last digit before it cuts.
    let exact = part_way(binder, low.clone(), high.clone(), share)?;
    let exact = binder.round_exact(exact, scale.into(), Rounding::TowardZero)?;
    let rough = binder.float_as_exact(value, low.kind, Reading::Cut)?;
    let quarters = binder.arithmetic(Multiply, share.clone(), Term::integer(4))?;
    let rest = binder.arithmetic(Remainder, quarters, Term::integer(1))?;
    let is_quarter = binder.compare(EQUAL, rest, Term::integer(0))?;
    let precision = if let SqlType::Decimal { precision, .. } = low.sql_type { precision } else { None };
    Ok(binder.choose(&is_quarter, exact, rough)?.of_type(SqlType::Decimal { precision, scale: Some(scale) }))
}

/// The value that lies this share of the way from `low` to `high`.
fn part_way(binder: &mut Binder, low: Term, high: Term, share: &Term) -> Result<Term> {
    let gap = binder.arithmetic(Subtract, high, low.clone())?;
    let part = binder.arithmetic(Multiply, gap, share.clone())?;
    binder.arithmetic(Add, low, part)
}
