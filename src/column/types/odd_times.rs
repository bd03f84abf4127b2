//! Days and instants that databases store, and that no function of a calendar can take.
//!
//! Those are the two infinities, MySQL's zero date, and the years before 1 and after 9999. Only copies are read with
//! them. An odd day is a number that no database has for a real one, and an odd instant is that day's midnight.

use std::io::Write;

use super::time::{EPOCH, NANOS_PER_DAY, parse_instant, parse_time};

/// DuckDB stores its infinite dates as these.
pub(crate) const INFINITE_DAY: i128 = i32::MAX as i128;
const ZERO_DAY: i128 = i32::MIN as i128;

/// The calendar repeats itself after so many years, which have so many days.
const CYCLE_YEARS: i128 = 400;
const CYCLE_DAYS: i128 = 146_097;

fn is_zero_date(text: &str) -> bool {
    let is_midnight = |time: &str| time.bytes().all(|byte| b" T0:.".contains(&byte));
    text.strip_prefix("0000-00-00").is_some_and(is_midnight)
}

/// PostgreSQL writes `BC` at the end, DuckDB `(BC)` after the day, and ISO 8601 a sign before the year.
fn parse_far_instant(text: &str) -> Option<i128> {
    let plain = text.replacen(" (BC)", "", 1).replacen(" BC", "", 1);
    let is_before_christ = plain.len() < text.len();
    let (year, rest) = plain.split_at(1 + plain.get(1..)?.find('-')?);
    let is_far = year.len() > 4 || (is_before_christ && year.len() == 4);
    let year = i128::from(year.parse::<i32>().ok()?);
    if !is_far || (is_before_christ && year < 1) {
        return None;
    }
    let year = if is_before_christ { 1 - year } else { year };
    let cycles = (year - 2000).div_euclid(CYCLE_YEARS);
    let near = parse_instant(format!("{}{rest}", year - cycles * CYCLE_YEARS).as_bytes()).ok()?;
    let nanos = near + cycles * CYCLE_DAYS * NANOS_PER_DAY;
    if (nanos / NANOS_PER_DAY).abs() < INFINITE_DAY { Some(nanos) } else { None }
}

/// Nanoseconds since the epoch, if the text is an odd day or instant.
pub(crate) fn parse_odd_instant(text: &[u8]) -> Option<i128> {
    match str::from_utf8(text).ok()? {
        "infinity" => Some(INFINITE_DAY * NANOS_PER_DAY),
        "-infinity" => Some(-INFINITE_DAY * NANOS_PER_DAY),
        text if is_zero_date(text) => Some(ZERO_DAY * NANOS_PER_DAY),
        text => parse_far_instant(text),
    }
}

/// Nanoseconds since midnight, if the text is a time that may lie outside the day: PostgreSQL has `24:00:00`, and MySQL
/// any from `-838:59:59` to `838:59:59`.
pub(crate) fn parse_odd_clock(text: &[u8]) -> Option<i128> {
    let (hours, rest) = str::from_utf8(text).ok()?.split_once(':')?;
    let digits = hours.strip_prefix('-').unwrap_or(hours);
    if !(2..=3).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) || rest.len() < 5 {
        return None;
    }
    let past_the_hour = parse_time(format!("00:{rest}").as_bytes()).ok()?;
    let nanos = digits.parse::<i128>().ok()? * (NANOS_PER_DAY / 24) + past_the_hour;
    Some(if digits == hours { nanos } else { -nanos })
}

/// The word for a day that the calendar lacks.
pub(super) fn word_for_day(days: i128) -> Option<&'static str> {
    match days {
        INFINITE_DAY => Some("infinity"),
        ZERO_DAY => Some("0000-00-00"),
        _ if days == -INFINITE_DAY => Some("-infinity"),
        _ => None,
    }
}

/// Writes a day of any year as ISO 8601 does, in which the year 0 is 1 BC.
pub(super) fn write_day(out: &mut Vec<u8>, days: i128) {
    let since_epoch = jiff::SignedDuration::from_hours(24 * days.rem_euclid(CYCLE_DAYS) as i64);
    let near = EPOCH.saturating_add(since_epoch);
    let year = i128::from(near.year()) + days.div_euclid(CYCLE_DAYS) * CYCLE_YEARS;
    let _ = if (0..=9999).contains(&year) { write!(out, "{year:04}") } else { write!(out, "{year:+07}") };
    let _ = write!(out, "-{:02}-{:02}", near.month(), near.day());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_days_are_those_of_postgres() {
        // The numbers are what PostgreSQL gives for `day - date '1970-01-01'`.
        for (texts, days) in [
            (&["-000043-03-15", "0044-03-15 BC", "0044-03-15 (BC) 00:00:00"][..], -735_160),
            (&["-004712-01-01", "4713-01-01 00:00:00+00 BC"], -2_440_550),
            (&["+010000-02-29", "10000-02-29"], 2_932_956),
            (&["+5874897-12-31", "5874897-12-31"], 2_145_042_905),
        ] {
            for text in texts {
                assert_eq!(parse_odd_instant(text.as_bytes()), Some(days * NANOS_PER_DAY), "{text}");
            }
            let mut written = Vec::new();
            write_day(&mut written, days);
            assert_eq!(written, texts[0].as_bytes());
        }
        for text in ["2026-01-01", "0000-01-01 BC", "12345-13-01", "12345-678", "0000-00-00 10:00:00", "9999999-01-01"]
        {
            assert_eq!(parse_odd_instant(text.as_bytes()), None, "{text}");
        }
    }
}
