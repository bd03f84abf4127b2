//! The one form of every answer, and the range that a question is about.

use crate::column::{Cell, TimeRange, Value};
use crate::error::{Error, Result, quoted};
use crate::sketch::finished::unlike;
use crate::sketch::{Sketch, Window};
use crate::summary::Bounds;

/// One row of an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// What it is about, with a value for each of the answer's columns.
    pub key: Vec<Value>,
    /// The likeliest value.
    pub estimate: Value,
    /// The true value is no less.
    pub lower: Value,
    /// The true value is no greater.
    pub upper: Value,
}

/// The answer to a question.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The names of the key columns; none where the answer is a single number.
    pub columns: Vec<String>,
    /// The estimates.
    pub rows: Vec<Estimate>,
    /// For each row, the least chance that its bounds hold.
    pub confidence: f64,
    /// The total weight that the question is about.
    pub total: Value,
    /// The time that the question is about, where times were read.
    pub time: Option<TimeRange>,
    /// In a list of keys, the most that any key outside the list can have. In a list of changes, it is the most by
    /// which such a key can have risen or fallen.
    pub unlisted: Option<Value>,
    /// What limits the answer.
    pub notes: Vec<String>,
}

/// Asks a [`Sketch`]. Made by [`Sketch::ask`].
#[derive(Clone, Copy, Debug)]
pub struct Questions<'s> {
    pub(super) sketch: &'s Sketch,
    pub(super) last: Option<Window>,
    /// The end of the range, where another sketch reaches further.
    newest: u64,
}

impl<'s> Questions<'s> {
    pub(super) fn new(sketch: &'s Sketch) -> Self {
        Self { sketch, last: None, newest: sketch.body.state.clock.as_ref().map_or(0, |clock| clock.newest) }
    }

    /// Asks only about so much of a window, up to its newest row.
    pub fn last(self, length: impl Into<Window>) -> Self {
        Self { last: Some(length.into()), ..self }
    }

    /// Both sketches, asked about the very same time.
    pub(super) fn beside<'o>(self, other: &'o Sketch) -> Result<(Self, Questions<'o>)> {
        self.sketch.require_comparable(other)?;
        let mut ours = self;
        let mut theirs = self.of(other);
        if self.sketch.body.settings.window.is_some_and(|window| matches!(window.length, Window::Time(_))) {
            ours.newest = ours.newest.max(theirs.newest);
            theirs.newest = ours.newest;
        }
        Ok((ours, theirs))
    }

    /// Another sketch, asked about as long a range at the end of its own window.
    pub(super) fn of<'o>(&self, other: &'o Sketch) -> Questions<'o> {
        Questions { last: self.last, ..other.ask() }
    }

    /// Fails unless the weights of the two sketches are in the same units.
    pub(super) fn require_same_weight(&self, other: &Sketch) -> Result<()> {
        let ours = self.sketch.body.settings.weight().kind;
        let theirs = other.body.settings.weight().kind;
        if ours == theirs { Ok(()) } else { Err(unlike("types of weight", ours, theirs)) }
    }

    /// The first instant of the range.
    pub(super) fn since(&self) -> Result<u64> {
        let length = match (self.sketch.body.settings.window.map(|window| window.length), self.last) {
            (None, None) => return Ok(0),
            (None, Some(_)) => {
                return Err(Error::usage("the sketch covers all time; for --last, sketch the stream with --window"));
            }
            (Some(window), None) => window,
            (Some(window), Some(last))
                if std::mem::discriminant(&window) == std::mem::discriminant(&last)
                    && (1..=window.length()).contains(&last.length()) =>
            {
                last
            }
            (Some(window), Some(last)) => {
                return Err(Error::usage(format!(
                    "--last {last} is not within the sketch's window of {window}; ask for that or less"
                )));
            }
        };
        Ok((self.newest + 1).saturating_sub(length.length()))
    }

    /// An answer about the range, without rows yet.
    pub(super) fn answer(&self, columns: Vec<String>, delta: f64) -> Result<Answer> {
        let body = &self.sketch.body;
        let since = self.since()?;
        let time = match body.settings.window.map(|window| window.length) {
            Some(Window::Time(_)) if body.state.rows > 0 => Some((since.into(), self.newest.into())),
            Some(_) => None,
            None => body.provenance.tally.span,
        };
        let total = self.sketch.amount(body.state.total(since).estimate);
        Ok(Answer {
            columns,
            rows: Vec::new(),
            confidence: (1.0 - delta).max(0.0),
            total,
            time: time.map(TimeRange::of_rows),
            unlisted: None,
            notes: body.provenance.warnings.clone(),
        })
    }

    /// An answer without rows yet from a summary, which covers the whole stream even beside a window.
    pub(super) fn whole_answer(&self, columns: Vec<String>, delta: f64) -> Result<Answer> {
        let info = self.sketch.info();
        if self.last.is_some() {
            return Err(Error::usage("this summary covers the whole stream, and takes no --last"));
        }
        let mut notes = info.warnings;
        if info.window.is_some() {
            notes.insert(0, "this answer covers the whole stream, not only the window".into());
        }
        Ok(Answer { total: info.total, time: info.time, notes, ..self.answer(columns, delta)? })
    }

    pub(super) fn key_names(&self) -> Vec<String> {
        self.sketch.body.settings.key_columns().iter().map(|column| column.name().into()).collect()
    }

    pub(super) fn key_values(&self, key: &[Cell]) -> Vec<Value> {
        key.iter()
            .zip(self.sketch.body.settings.key_columns())
            .map(|(cell, column)| Value::from_cell(cell, column.kind))
            .collect()
    }

    /// A value as one of the key columns holds it. Text is parsed.
    pub(super) fn key_cell(&self, column: usize, value: &Value) -> Result<Cell<'static>> {
        let column = &self.sketch.body.settings.key_columns()[column];
        match value.to_cell(column.kind) {
            Some(cell) => Ok(cell.into_owned()),
            None => {
                let name = quoted(column.name());
                Err(Error::usage(format!("{value} does not fit the {} column {name}", column.kind)))
            }
        }
    }

    /// A row whose bounds are in the units of the weight.
    pub(super) fn weighed(&self, key: Vec<Value>, bounds: Bounds) -> Estimate {
        Estimate::of(key, bounds, |units| self.sketch.amount(units))
    }
}

impl Estimate {
    pub(super) fn of(key: Vec<Value>, bounds: Bounds, value: impl Fn(i128) -> Value) -> Self {
        Self { key, estimate: value(bounds.estimate), lower: value(bounds.lower), upper: value(bounds.upper) }
    }
}

pub(super) fn checked_share(share: f64) -> Result<f64> {
    if (0.0..=1.0).contains(&share) {
        Ok(share)
    } else {
        Err(Error::usage(format!("{share} is not a share; give one from 0 to 1, such as 0.01")))
    }
}

/// A share as it was given, without a float's noise.
pub(super) fn share_value(share: f64) -> Value {
    let scaled = |digits| share * 10_f64.powi(digits);
    let digits = (0..9).find(|&digits| (scaled(digits) - scaled(digits).round()).abs() < 1e-6).unwrap_or(9);
    Value::Decimal(scaled(digits).round() as i128, digits as u8)
}

impl Sketch {
    /// Its questions.
    pub fn ask(&self) -> Questions<'_> {
        Questions::new(self)
    }
}
