//! Operations on text. They read its bytes, and leave the planes to whoever needs them.

use crate::column::{Column, ColumnType, LOW, Reading, parse_cell, write_cell};
use crate::query::eval::argument::{Argument, Faults};
use crate::query::eval::pattern::Pattern;

pub(super) fn map(text: Argument, out: &mut Column, change: impl Fn(&[u8], &mut Vec<u8>)) {
    for row in 0..out.len() {
        out.write_text(row, |out| change(text.text(row), out));
    }
}

pub(super) fn choose(condition: Argument, then: Argument, otherwise: Argument, out: &mut Column) {
    for row in 0..out.len() {
        match if condition.column.limb(LOW, condition.row(row)) != 0 { then } else { otherwise } {
            chosen if chosen.is_null(row) => out.set_null(row),
            chosen => out.write_text(row, |out| out.extend_from_slice(chosen.text(row))),
        }
    }
}

/// Changes the case of one character for one, as in DuckDB and PostgreSQL.
pub(super) fn recase(text: Argument, is_upper: bool, out: &mut Column) {
    map(text, out, |text, out| match (text.is_ascii(), is_upper) {
        (true, true) => out.extend(text.iter().map(u8::to_ascii_uppercase)),
        (true, false) => out.extend(text.iter().map(u8::to_ascii_lowercase)),
        (false, _) => {
            for letter in String::from_utf8_lossy(text).chars() {
                let changed = if is_upper {
                    let mut upper = letter.to_uppercase();
                    if upper.len() == 1 { upper.next() } else { None }
                } else {
                    letter.to_lowercase().next()
                };
                out.extend_from_slice(changed.unwrap_or(letter).encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
    });
}

/// One of the two types is text.
pub(super) fn convert(value: Argument, from: ColumnType, out: &mut Column, faults: &mut Faults) {
    for row in (0..out.len()).filter(|&row| !value.is_null(row)) {
        match out.kind() {
            ColumnType::Text => out.write_text(row, |out| write_cell(out, &value.column.cell(value.row(row)), from)),
            kind => match parse_cell(value.text(row), kind, Reading::Rounded) {
                Ok(cell) => out.set(row, &cell),
                Err(bad_value) => faults.push((row as u32, bad_value)),
            },
        }
    }
}

pub(super) fn compare(outcomes @ [less, equal, greater]: [bool; 3], a: Argument, b: Argument, out: &mut Column) {
    for (row, truth) in out.plane_mut(LOW).iter_mut().enumerate() {
        let a = a.text(row);
        let b = b.text(row);
        *truth = u32::from(match less == greater {
            // Empty texts may lie in no page, where glibc's comparison is very slow.
            true if a.len() != b.len() || a.first() != b.first() || (!a.is_empty() && a != b) => less,
            true => equal,
            false => outcomes[(a.cmp(b) as i8 + 1) as usize],
        });
    }
}

pub(super) fn like(text: Argument, pattern: &Pattern, out: &mut Column) {
    let truths = out.plane_mut(LOW);
    let (bytes, starts) = text.column.text_buffer();
    if text.is_constant || pattern.longest.needle().len() < 3 || starts.is_empty() || !starts.is_sorted() {
        for (row, truth) in truths.iter_mut().enumerate() {
            *truth = pattern.matches(text.text(row)).into();
        }
        return;
    }
    // One search through all the rows finds the few that can match.
    let mut row = 0;
    let mut from = starts[0];
    while let Some(found) = pattern.longest.find(&bytes[from..]).map(|found| from + found) {
        while starts.get(row + 1).is_some_and(|&next| next <= found) {
            // Rows that are decoded from a dictionary may share their bytes.
            truths[row] = u32::from(starts[row + 1] == starts[row] && pattern.matches(text.text(row)));
            row += 1;
        }
        truths[row] = pattern.matches(text.text(row)).into();
        row += 1;
        let Some(&next) = starts.get(row) else { return };
        from = next;
    }
}
