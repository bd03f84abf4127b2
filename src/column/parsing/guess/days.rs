//! The part of a date or an instant that spells its day.
//!
//! Only that part is held to one spelling. The time of day and the offset are numbers, which every engine reads alike.

/// Whether the day is written as in `2026-01-31`, which has one spelling for each.
pub(super) fn is_standard(day: &[u8]) -> bool {
    matches!(day, [_, _, _, _, b'-', _, _, b'-', _, _])
}

pub(super) fn day_in(instant: &[u8]) -> &[u8] {
    let has_year_first = matches!(instant, [_, _, _, b'0'..=b'9', b'-' | b'/', _, _, b'-' | b'/', _, _, ..]);
    if has_year_first {
        return &instant[..10];
    }
    let Some(colon) = memchr::memchr(b':', instant) else { return instant };
    let digits = instant[..colon].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    // A web server's log has a colon between the year and the hour.
    if digits == 4 {
        return &instant[..colon];
    }
    let before_hour = &instant[..colon - digits];
    let separators = before_hour.iter().rev().take_while(|byte| b" ,T".contains(byte)).count();
    &before_hour[..before_hour.len() - separators]
}

#[test]
fn the_day_is_what_comes_before_the_hour() {
    for (instant, day) in [
        ("2026-01-31T10:00:00+01:00", "2026-01-31"),
        ("2026/01/31 10", "2026/01/31"),
        ("Jan 31, 2026, 1:05 PM", "Jan 31, 2026"),
        ("31/Jan/2026:10:00:00", "31/Jan/2026"),
        ("31.1.2026", "31.1.2026"),
    ] {
        assert_eq!(day_in(instant.as_bytes()), day.as_bytes());
    }
}
