//! Intervals, as ISO 8601, PostgreSQL, DuckDB and pandas write them.
//!
//! A day counts as 24 hours, since many formats keep only a length of time. A month is no number of days.

use crate::column::{Cell, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND, Reading, parse_cell, plain_spelling, render};

const NANOS: ColumnType = ColumnType::Decimal(9);

#[derive(Default)]
struct Interval {
    months: i128,
    nanos: i128,
}

fn number(text: &str, kind: ColumnType) -> Option<i128> {
    match parse_cell(text.as_bytes(), kind, Reading::Exact) {
        // Sums of such numbers cannot overflow.
        Ok(Cell::Number(number)) if number.unsigned_abs() < 1 << 94 => Some(number),
        _ => None,
    }
}

impl Interval {
    fn add(&mut self, amount: &str, unit: &str) -> Option<()> {
        let seconds = match unit.trim_end_matches('s') {
            "year" => return self.add_months(12 * number(amount, ColumnType::Integer)?),
            "mon" | "month" => return self.add_months(number(amount, ColumnType::Integer)?),
            "week" => 7 * 86_400,
            "day" => 86_400,
            "hour" => 3600,
            "min" | "minute" => 60,
            "sec" | "second" => 1,
            _ => return None,
        };
        self.nanos = self.nanos.checked_add(number(amount, NANOS)? * seconds)?;
        Some(())
    }

    fn add_months(&mut self, months: i128) -> Option<()> {
        self.months = self.months.checked_add(months)?;
        Some(())
    }

    /// As in `-838:59:59.5`. The sign is that of the whole.
    fn add_clock(&mut self, clock: &str) -> Option<()> {
        let sign = if clock.starts_with('-') { "-" } else { "" };
        let parts: [&str; 3] = Vec::from_iter(clock.trim_start_matches(['-', '+']).split(':')).try_into().ok()?;
        for (part, unit) in parts.into_iter().zip(["hour", "minute", "second"]) {
            self.add(&format!("{sign}{part}"), unit)?;
        }
        Some(())
    }

    /// As in `1 year 2 mons -3 days +04:05:06`.
    fn of_words(text: &str) -> Option<Self> {
        let mut interval = Self::default();
        let mut words = text.split(' ');
        while let Some(word) = words.next() {
            if word.contains(':') {
                interval.add_clock(word)?;
            } else {
                interval.add(word, words.next()?.trim_end_matches(','))?;
            }
        }
        Some(interval)
    }

    /// What follows the `P` of `P1Y2M3DT4H5M6S`.
    fn of_designators(text: &str) -> Option<Self> {
        let (days, time) = text.split_once('T').unwrap_or((text, ""));
        let day_units = [('Y', "year"), ('M', "month"), ('W', "week"), ('D', "day")];
        let time_units = [('H', "hour"), ('M', "minute"), ('S', "second")];
        let mut interval = Self::default();
        for (part, units) in [(days, &day_units[..]), (time, &time_units[..])] {
            for piece in part.split_inclusive(|letter: char| letter.is_ascii_uppercase()) {
                let (letter, unit) = units.iter().find(|(letter, _)| piece.ends_with(*letter))?;
                interval.add(piece.strip_suffix(*letter)?, unit)?;
            }
        }
        Some(interval)
    }

    fn parse(text: &str) -> Option<Self> {
        match text.split_once('P') {
            None => Self::of_words(text),
            Some((_, "" | "T")) => None,
            Some(("", rest)) => Self::of_designators(rest),
            Some(("-", rest)) => Self::of_designators(rest).map(|own| Self { months: -own.months, nanos: -own.nanos }),
            Some(_) => None,
        }
    }
}

/// The interval in ISO 8601, with months, days and a time of less than a day.
pub(super) fn respelt(text: &[u8]) -> Option<String> {
    let Interval { months, nanos } = Interval::parse(str::from_utf8(text).ok()?)?;
    let part = |amount: i128, letter: char| if amount == 0 { String::new() } else { format!("{amount}{letter}") };
    let days = part(months, 'M') + &part(nanos / NANOS_PER_DAY, 'D');
    let minutes = nanos % NANOS_PER_DAY / (60 * NANOS_PER_SECOND);
    let mut time = part(minutes / 60, 'H') + &part(minutes % 60, 'M');
    let rest = nanos % (60 * NANOS_PER_SECOND);
    if rest != 0 || (days.is_empty() && time.is_empty()) {
        time += &(plain_spelling(render(&Cell::Number(rest), NANOS).as_bytes())? + "S");
    }
    Some(if time.is_empty() { format!("P{days}") } else { format!("P{days}T{time}") })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_writer_has_its_spelling() {
        for (texts, expected) in [
            (&["1 year 2 mons 3 days 04:05:06.5", "P1Y2M3DT4H5M6.5S", "P14M0DT273906.500S"][..], "P14M3DT4H5M6.5S"),
            (&["36:00:00", "1 day, 12:00:00", "2 days -12:00:00"], "P1DT12H"),
            (&["-00:30:00", "-1 days +23:30:00", "-PT30M"], "PT-30M"),
            (&["00:00:00", "P0D"], "PT0S"),
            (&["30 days"], "P30D"),
        ] {
            for text in texts {
                assert_eq!(respelt(text.as_bytes()).as_deref(), Some(expected), "{text}");
            }
        }
        for text in ["", "P", "5", "10:00", "1.5 mons", "1 fortnight", "P1H", "1:-2:3x"] {
            assert_eq!(respelt(text.as_bytes()), None, "{text}");
        }
    }
}
