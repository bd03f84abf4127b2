//! A sketch's answer as a table.

use flowseal::{Answer, Estimate, Norm, Value};

use crate::printing::report::{Entry, Sheet};

pub fn sheet(answer: &Answer) -> Sheet {
    let row = |row: &Estimate| {
        row.key.iter().chain([&row.estimate, &row.lower, &row.upper]).cloned().map(Entry::Value).collect()
    };
    Sheet::new(
        answer.columns.iter().map(String::as_str).chain(["estimate", "lower", "upper"]),
        answer.rows.iter().map(row),
    )
}

pub fn spell_confidence(confidence: f64) -> String {
    if confidence >= 1.0 {
        "the bounds are certain".into()
    } else {
        format!("each row's bounds hold with probability {:.4}", (confidence * 1e4).floor() / 1e4)
    }
}

pub const USUAL_QUANTILES: [f64; 7] = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99];

pub fn norms(ask: impl Fn(Norm) -> flowseal::Result<Answer>) -> flowseal::Result<Answer> {
    let mut answer = ask(Norm::L1)?;
    answer.rows.extend([ask(Norm::L2)?.rows, ask(Norm::F2)?.rows].concat());
    Ok(answer)
}

/// A value as a float, which is exact enough only for drawing.
pub fn magnitude(value: &Value) -> f64 {
    match *value {
        Value::Integer(number) | Value::Timestamp(number) => number as f64,
        Value::Decimal(units, scale) => units as f64 / 10_f64.powi(scale.into()),
        _ => 0.0,
    }
}

/// Draws the volume over time in columns of eighth blocks, with time running to the right.
pub fn drawing(answer: &Answer) -> String {
    const COLUMNS: usize = 72;
    const LINES: usize = 8;
    const BLOCKS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let Some(first) = answer.rows.first() else { return String::new() };
    let last = &answer.rows[answer.rows.len() - 1];
    let start = magnitude(&first.key[0]);
    let end = magnitude(&last.key[1]);
    let peak = answer.rows.iter().map(|row| magnitude(&row.estimate)).fold(1e-9, f64::max);
    let eighths = |column: usize| {
        let [from, to] = [column, column + 1].map(|edge| start + (end - start) * edge as f64 / COLUMNS as f64);
        let within = answer.rows.iter().filter(|row| magnitude(&row.key[0]) < to && magnitude(&row.key[1]) > from);
        let highest = within.map(|row| magnitude(&row.estimate)).fold(0.0, f64::max);
        (highest / peak * (8 * LINES) as f64).ceil() as usize
    };
    let heights = Vec::from_iter((0..COLUMNS).map(eighths));

    let mut text = String::new();
    for line in (0..LINES).rev() {
        let blocks = String::from_iter(heights.iter().map(|height| BLOCKS[height.saturating_sub(8 * line).min(8)]));
        text += blocks.trim_end();
        text.push('\n');
    }
    let left_label = first.key[0].to_string();
    let right_label = last.key[1].to_string();
    let rest = COLUMNS.saturating_sub(left_label.len());
    format!("{text}{left_label}{right_label:>rest$}\n\n")
}
