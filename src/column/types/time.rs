//! Dates, instants and durations from text.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::{DateTimeParser, Pieces};

use crate::column::BadValue;
use crate::error::{Error, Result, quoted};

pub(crate) const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub(crate) const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;
pub(crate) const EPOCH: Date = Date::constant(1970, 1, 1);

/// Any 64 bits of seconds are one, and sums and differences of instants cannot overflow.
pub(crate) fn is_instant(nanos: i128) -> bool {
    nanos.unsigned_abs() < 1 << 96
}

fn nanos_since_midnight(time: Time) -> i128 {
    time.duration_since(Time::midnight()).as_nanos()
}

pub(in crate::column) fn parse_time(text: &[u8]) -> Result<i128, BadValue> {
    let plain = text.get(2) == Some(&b':') && text.iter().all(|byte| byte.is_ascii_digit() || b":.".contains(byte));
    if !plain {
        return Err(BadValue::NotATime);
    }
    let time = DateTimeParser::new().parse_time(text).ok();
    time.map(nanos_since_midnight).ok_or(BadValue::NotATime)
}

/// Nanoseconds since the epoch; UTC where the text has no offset.
pub(in crate::column) fn parse_instant(text: &[u8]) -> Result<i128, BadValue> {
    let instant = |text: &[u8]| {
        if text.get(4) != Some(&b'-') {
            return None;
        }
        let pieces = Pieces::parse(text).ok()?;
        let offset = pieces.to_numeric_offset();
        if offset.is_none() && pieces.time_zone_annotation().is_some() {
            return None;
        }
        let local = pieces.date().duration_since(EPOCH).as_nanos() + pieces.time().map_or(0, nanos_since_midnight);
        Some(local - offset.map_or(0, |offset| i128::from(offset.seconds())) * NANOS_PER_SECOND)
    };
    instant(text).or_else(|| instant(&respell(text))).ok_or_else(|| {
        let leading = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let day_first = matches!(leading, 1 | 2) && text.iter().filter(|byte| b"/.-".contains(byte)).count() >= 2;
        if day_first { BadValue::AmbiguousDate } else { BadValue::NotATime }
    })
}

/// Turns `2026/01/31 10:00:00 +0100` and `… UTC` into what RFC 3339 allows.
fn respell(text: &[u8]) -> Vec<u8> {
    let text = text.strip_suffix(b"UTC").or(text.strip_suffix(b"GMT")).unwrap_or(text);
    let kept = text.iter().enumerate().filter(|&(at, &byte)| byte != b' ' || (at == 10 && text.len() > 11));
    kept.map(|(at, &byte)| if byte == b'/' && at < 10 { b'-' } else { byte }).collect()
}

/// `5m`, `1h30m`, `5 minutes`, in nanoseconds. Days are 24 hours; months have no fixed length.
pub(crate) fn parse_duration(text: &str) -> Option<i128> {
    let span: jiff::Span = text.trim().to_ascii_lowercase().parse().ok().or_else(|| text.parse().ok())?;
    let duration = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
    if duration.is_positive() { Some(duration.as_nanos()) } else { None }
}

/// Reads a length of time such as `5m`, `1h30m` or `2 days`.
pub fn duration(text: &str) -> Result<Duration> {
    let nanos = parse_duration(text).and_then(|nanos| u64::try_from(nanos).ok());
    nanos.map(Duration::from_nanos).ok_or_else(|| {
        Error::usage(format!("{} is not a length of time; write one such as 30s, 5m or 1h", quoted(text)))
    })
}

/// Reads an instant such as `2026-01-31T10:00:00Z`. Without an offset it is in UTC.
pub fn instant(text: &str) -> Result<SystemTime> {
    let since_epoch = |nanos: i128| {
        let distance = Duration::new((nanos.abs() / NANOS_PER_SECOND) as u64, (nanos.abs() % NANOS_PER_SECOND) as u32);
        if nanos < 0 { UNIX_EPOCH.checked_sub(distance) } else { UNIX_EPOCH.checked_add(distance) }
    };
    let parsed = parse_instant(text.trim().as_bytes()).ok().and_then(since_epoch);
    parsed.ok_or_else(|| {
        Error::usage(format!("{} is not an instant; write one such as 2026-01-31T10:00:00Z", quoted(text)))
    })
}

pub(crate) fn nanos_of(instant: SystemTime) -> i128 {
    instant
        .duration_since(UNIX_EPOCH)
        .map_or_else(|before| -(before.duration().as_nanos() as i128), |after| after.as_nanos() as i128)
}

/// The spelling that [`parse_duration`] reads back, in the largest unit that is exact.
pub(crate) fn spell_duration(nanos: i128) -> String {
    let units = [
        (NANOS_PER_DAY, "d"),
        (3600 * NANOS_PER_SECOND, "h"),
        (60 * NANOS_PER_SECOND, "m"),
        (NANOS_PER_SECOND, "s"),
        (1_000_000, "ms"),
        (1000, "us"),
    ];
    let (size, unit) = units.into_iter().find(|(size, _)| nanos % size == 0).unwrap_or((1, "ns"));
    format!("{}{unit}", nanos / size)
}

/// The present instant, by the clock that stamps the packets.
pub(crate) fn now() -> i128 {
    nanos_of(SystemTime::now())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        for text in [
            "2026-01-31T10:00:00.5Z",
            "2026-01-31 10:00:00.500",
            "2026-01-31 10:00:00.5+00",
            "2026-01-31T11:30:00.5+01:30",
            "2026-01-31 05:00:00.5 -0500",
            "2026/01/31 10:00:00.5 UTC",
        ] {
            assert_eq!(parse_instant(text.as_bytes()), Ok(1_769_853_600_500_000_000), "{text}");
        }
        assert_eq!(parse_instant(b"01/02/2026"), Err(BadValue::AmbiguousDate));
        assert_eq!(parse_instant(b"2026-02-30"), Err(BadValue::NotATime));
        assert_eq!(parse_instant(b"2026-01-31 10:00[Europe/Paris]"), Err(BadValue::NotATime));
        assert_eq!(parse_instant(b"20260131"), Err(BadValue::NotATime));
    }

    #[test]
    fn durations() {
        for text in ["5m", "300s", "5 minutes", "5 MINUTE", "PT5M"] {
            assert_eq!(parse_duration(text), Some(300 * NANOS_PER_SECOND), "{text}");
        }
        assert_eq!(parse_duration("1w"), Some(7 * NANOS_PER_DAY));
        for text in ["0s", "-5m", "1 month", "5"] {
            assert_eq!(parse_duration(text), None, "{text}");
        }
    }
}
