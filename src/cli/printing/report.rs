//! Reports as tables and CSV.

use std::fmt::Write;

use clap::ValueEnum;
use flowseal::report::Report;
use flowseal::{Count, TimeRange, Value};

use crate::printing::terminal::plain;

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Csv,
    Json,
}

impl Format {
    pub fn choose(self, sheet: &Sheet, json: impl FnOnce() -> Report) -> String {
        match self {
            Self::Table => sheet.table(),
            Self::Csv => sheet.csv(),
            Self::Json => json().line(),
        }
    }
}

/// One cell of a report.
#[derive(Clone)]
pub enum Entry {
    Blank,
    /// flowseal's own words.
    Word(String),
    Value(Value),
}

impl Entry {
    pub fn word(word: impl ToString) -> Self {
        Self::Word(word.to_string())
    }

    /// Text that a spreadsheet would take for a formula gets an apostrophe in front.
    fn csv(&self) -> String {
        let text = match self {
            Self::Blank | Self::Value(Value::Null) => return String::new(),
            Self::Word(text) | Self::Value(Value::Text(text)) => plain(text),
            Self::Value(value) => return value.to_string(),
        };
        let is_own_number = matches!(self, Self::Word(_)) && text.parse::<f64>().is_ok();
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && !is_own_number;
        if is_formula || text.is_empty() || text.contains([',', '"', ';']) {
            let apostrophe = if is_formula { "'" } else { "" };
            return format!("\"{apostrophe}{}\"", text.replace('"', "\"\""));
        }
        text
    }

    pub fn shown(&self) -> String {
        match self {
            Self::Blank => String::new(),
            Self::Word(word) => plain(word),
            Self::Value(Value::Text(text)) if is_network(text) => text.clone(),
            Self::Value(value) => value.to_string(),
        }
    }

    fn is_number(&self) -> bool {
        match self {
            Self::Word(word) => word.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit()),
            _ => matches!(self, Self::Value(Value::Integer(_) | Value::Decimal(..))),
        }
    }
}

fn is_network(text: &str) -> bool {
    text.split_once('/')
        .is_some_and(|(first, length)| first.parse::<std::net::IpAddr>().is_ok() && length.parse::<u8>().is_ok())
}

impl<T: Into<Value>> From<T> for Entry {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

pub struct Sheet {
    header: Vec<Entry>,
    pub rows: Vec<Vec<Entry>>,
}

impl Sheet {
    pub fn new<N: ToString>(header: impl IntoIterator<Item = N>, rows: impl IntoIterator<Item = Vec<Entry>>) -> Self {
        Self { header: header.into_iter().map(Entry::word).collect(), rows: rows.into_iter().collect() }
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<Entry>> {
        [&self.header].into_iter().chain(&self.rows)
    }

    pub fn csv(&self) -> String {
        self.lines().map(|row| row.iter().map(Entry::csv).collect::<Vec<_>>().join(",") + "\n").collect()
    }

    /// The header and the rows, as people read them.
    pub fn shown(&self) -> Vec<Vec<String>> {
        self.lines().map(|row| row.iter().map(Entry::shown).collect()).collect()
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.rows.iter().any(|row| row[column].is_number())
    }

    /// A blank line and the table, or nothing if it has no rows.
    pub fn table_below(&self) -> String {
        if self.rows.is_empty() { String::new() } else { format!("\n{}", self.table()) }
    }

    /// The columns are aligned, with numbers to the right.
    pub fn table(&self) -> String {
        let shown = self.shown();
        let layout = |column: usize| {
            (shown.iter().map(|row| row[column].chars().count()).max().unwrap_or(0), self.is_numeric(column))
        };
        let layouts = Vec::from_iter((0..self.header.len()).map(layout));
        let mut text = String::new();
        for row in &shown {
            for (cell, &(width, right)) in row.iter().zip(&layouts) {
                let _ = if right { write!(text, "{cell:>width$}  ") } else { write!(text, "{cell:width$}  ") };
            }
            text.truncate(text.trim_end_matches(' ').len());
            text.push('\n');
        }
        text
    }
}

/// Labelled lines under a heading.
pub fn facts<'a>(heading: &str, lines: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let mut text = plain(heading) + "\n";
    for (label, line) in lines {
        text += &format!("  {label:<8} {}\n", plain(&line));
    }
    text
}

pub fn spell_time(time: Option<&TimeRange>) -> String {
    time.map_or("the whole input (no times were read)".into(), TimeRange::to_string)
}

/// Rounded up, so that what is printed is still a bound.
pub fn spell_bound(bound: f64) -> String {
    if bound >= 1.0 {
        return "1 (no guarantee; use --repetitions)".into();
    }
    let power = bound.log10().floor();
    let digits = (bound / 10_f64.powf(power) * 10.0).ceil() / 10.0;
    let bits = (-bound.log2() * 10.0).floor() / 10.0;
    format!("{digits:.1}e{power} (2^-{bits:.1})")
}

pub fn spell_count(count: Count) -> String {
    let groups = |count| crate::printing::terminal::counted(count, "group");
    match count.upper {
        None => format!("at least {}", groups(count.lower)),
        Some(upper) if upper == count.lower => groups(upper),
        Some(upper) => format!("about {} (99% interval: {} to {upper})", groups(count.estimate), count.lower),
    }
}
