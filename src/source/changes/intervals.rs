//! Debezium's intervals, such as `P1Y2M3DT4H5M6.78S`, as PostgreSQL spells them: `1 year 2 mons 3 days 04:05:06.78`.

use std::io::Write;

use crate::column::{Cell, ColumnType, Reading, parse_cell};

const MICROS_PER_SECOND: i128 = 1_000_000;

struct Interval {
    months: i128,
    days: i128,
    micros: i128,
}

impl Interval {
    /// Each part has a sign of its own.
    fn parse(text: &str) -> Option<Self> {
        let mut rest = text.strip_prefix('P')?;
        let mut part = |unit: &str| {
            let (number, after) = rest.split_once(unit)?;
            rest = after;
            number.parse::<i64>().ok().map(i128::from)
        };
        let months = part("Y")? * 12 + part("M")?;
        let days = part("DT")?;
        let minutes = part("H")? * 60 + part("M")?;
        let seconds = parse_cell(rest.strip_suffix('S')?.as_bytes(), ColumnType::Decimal(6), Reading::Rounded);
        let Ok(Cell::Number(micros)) = seconds else { return None };
        Some(Self { months, days, micros: micros.checked_add(minutes * 60 * MICROS_PER_SECOND)? })
    }

    /// Parts that are 0 are left out, and one that follows a negative part shows its sign.
    fn write(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        let mut gap = "";
        let mut plus = "";
        for (count, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if count != 0 {
                let sign = if count > 0 { plus } else { "" };
                write!(out, "{gap}{sign}{count} {unit}{}", if count == 1 { "" } else { "s" })?;
                gap = " ";
                plus = if count < 0 { "+" } else { "" };
            }
        }
        if self.micros == 0 && !gap.is_empty() {
            return Ok(());
        }
        let sign = if self.micros < 0 { "-" } else { plus };
        let seconds = (self.micros / MICROS_PER_SECOND).abs();
        write!(out, "{gap}{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        let fraction = format!(".{:06}", (self.micros % MICROS_PER_SECOND).abs());
        write!(out, "{}", fraction.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// `json` is a string. Gives `None` if it is no interval.
pub(super) fn respell<'b>(json: &[u8], room: &'b mut Vec<u8>) -> Option<&'b [u8]> {
    room.clear();
    Interval::parse(str::from_utf8(json).ok()?.trim_matches('"'))?.write(room).ok()?;
    Some(room)
}
