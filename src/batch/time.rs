//! Dates, instants and durations from text.

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::{DateTimeParser, Pieces};

use super::Misfit;

pub(crate) const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub(crate) const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;
pub(crate) const EPOCH: Date = Date::constant(1970, 1, 1);

fn nanos_since_midnight(time: Time) -> i128 {
    time.duration_since(Time::midnight()).as_nanos()
}

pub(super) fn parse_time(text: &[u8]) -> Result<i128, Misfit> {
    let plain = text.get(2) == Some(&b':') && text.iter().all(|byte| byte.is_ascii_digit() || b":.".contains(byte));
    let time = DateTimeParser::new().parse_time(text).ok().filter(|_| plain);
    time.map(nanos_since_midnight).ok_or(Misfit::NotATime)
}

/// Nanoseconds since the epoch; UTC where the text has no offset.
pub(super) fn parse_instant(text: &[u8]) -> Result<i128, Misfit> {
    let instant = |text: &[u8]| {
        let pieces = Pieces::parse(text).ok().filter(|_| text.get(4) == Some(&b'-'))?;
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
        if day_first { Misfit::AmbiguousDate } else { Misfit::NotATime }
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
    duration.is_positive().then(|| duration.as_nanos())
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
        assert_eq!(parse_instant(b"01/02/2026"), Err(Misfit::AmbiguousDate));
        assert_eq!(parse_instant(b"2026-02-30"), Err(Misfit::NotATime));
        assert_eq!(parse_instant(b"2026-01-31 10:00[Europe/Paris]"), Err(Misfit::NotATime));
        assert_eq!(parse_instant(b"20260131"), Err(Misfit::NotATime));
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
