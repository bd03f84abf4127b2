//! The coupon collector's problem, which sizes PIRS^±γ and gives its band.

/// The chance that `groups` thrown at random leave none of `buckets` empty.
fn fills(groups: u64, buckets: u64) -> f64 {
    let n = groups as f64;
    let k = buckets as f64;
    let empty = k * (n * (-1.0 / k).ln_1p()).exp();
    if groups < buckets {
        return 0.0;
    }
    // Inclusion and exclusion cancels too much here; the buckets' negative association gives a bound.
    if empty > 12.0 {
        return (-empty).exp();
    }
    let mut sum = 1.0;
    let mut log_choices = 0.0;
    for left_out in (1..buckets.min(100)).map(|j| j as f64) {
        log_choices += ((k - left_out + 1.0) / left_out).ln();
        sum += (-1.0_f64).powf(left_out) * (log_choices + n * (-left_out / k).ln_1p()).exp();
    }
    sum.clamp(0.0, 1.0)
}

/// The first number from 1 on for which `holds`, which must go on holding.
fn first(holds: impl Fn(u64) -> bool) -> u64 {
    let mut low = 0;
    let mut high = 1 << 48;
    while high - low > 1 {
        let middle = u64::midpoint(low, high);
        if holds(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    high
}

/// The fewest buckets that `groups` fill less often than not. The paper's γ = k·ln k would put the
/// turn at a chance of 1/e, and so a little past γ.
pub(super) fn buckets_filled_by(groups: u64) -> u64 {
    first(|buckets| buckets > 1 && fills(groups, buckets) < 0.5)
}

/// The chance that the number of heads in `tosses` lies in `heads`.
fn binomial(tosses: u64, chance: f64, heads: std::ops::Range<u64>) -> f64 {
    let choices = |count: u64| (0..count).map(|index| (tosses - index) as f64 / (index + 1) as f64).product::<f64>();
    heads.map(|count| choices(count) * chance.powi(count as i32) * (1.0 - chance).powi((tosses - count) as i32)).sum()
}

/// The most wrong groups that pass and the fewest that fail, each but for a chance of `delta`.
pub(super) fn band(buckets: u64, layers: u64, delta: f64) -> (u64, u64) {
    let majority = layers / 2 + 1;
    let may_fail = first(|groups| binomial(layers, fills(groups, buckets), majority..layers + 1) > delta);
    let must_fail = first(|groups| binomial(layers, fills(groups, buckets), 0..majority) <= delta);
    (may_fail - 1, must_fail)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closed_form_agrees_with_throwing_one_group_at_a_time() {
        for buckets in [2, 5, 30, 200] {
            let mut filled = vec![0.0; buckets + 1];
            filled[0] = 1.0;
            for groups in 1..3000 {
                for count in (1..=buckets).rev() {
                    filled[count] = (filled[count] * count as f64 + filled[count - 1] * (buckets - count + 1) as f64)
                        / buckets as f64;
                }
                filled[0] = 0.0;
                assert!((fills(groups, buckets as u64) - filled[buckets]).abs() < 1e-5, "{groups} in {buckets}");
            }
        }
    }
}
