//! The values of a series. Each follows from the one before, as in the engines, so a month's end does not come back.

use std::slice;

use super::feed::{Calculator, Feed, Spool};
use crate::column::Cell;
use crate::error::{Error, Result};
use crate::query::Stepping;

const MOST_VALUES: i128 = 1 << 24;

fn too_long() -> Error {
    Error::limit(format!("a series has over {MOST_VALUES} values in all; shorten it, or take longer steps"))
}

/// Hands on each row once for each value of its series, with that value after its own columns.
pub(super) fn run(stepping: &Stepping, mut input: Spool, feed: &mut Feed) -> Result<()> {
    let mut calculator = Calculator::new(&stepping.next, feed.job);
    let mut after = |value: i128, feed: &mut Feed| -> Result<Option<i128>> {
        calculator.push(slice::from_ref(&Cell::Number(value)), &[]);
        Ok(if let [Cell::Number(next)] = calculator.values(feed)?[..] { Some(next) } else { None })
    };

    let mut values_left = MOST_VALUES;
    while let Some(row) = input.next(None)? {
        let Cell::Number(start) = row.cells[stepping.start] else { continue };
        let Cell::Number(stop) = row.cells[stepping.stop] else { continue };
        let Some(second) = after(start, feed)? else { continue };
        let step = second.saturating_sub(start);
        if step == 0 {
            return Err(Error::query("the step of a series is zero; give it another"));
        }
        if stop.saturating_sub(start).saturating_div(step) > values_left.max(0) {
            return Err(too_long());
        }
        let direction = start.cmp(&second);
        let mut value = start;
        while value.cmp(&stop) == direction || (value == stop && stepping.includes_stop) {
            feed.push(row.cells.iter().chain([&Cell::Number(value)]))?;
            values_left -= 1;
            match after(value, feed)? {
                Some(next) if value.cmp(&next) == direction => value = next,
                _ => return Err(Error::query("a series does not move one way; give its step one sign")),
            }
        }
    }
    Ok(())
}
