//! What a source tells beside its rows.

use std::ops::Range;

use crate::column::{Field, Forms, Tally};
use crate::source::encoding::Encoding;
use crate::store::{RateGuess, RateHistory, Repeats};

const MOST_CAUTIONS: usize = 8;

/// Rows that were dropped at some time in a range, both of its ends included.
#[derive(Clone)]
pub(crate) struct Loss {
    pub packets: u64,
    pub time: Range<i128>,
}

/// What a change log, or a stream whose events count once, tells of itself.
#[derive(Clone, Default)]
pub(crate) struct LogAccount {
    /// How often this run has emptied the table so far.
    pub truncations: u32,
    /// What was assumed, and could explain why a result differs. Each follows the word "but".
    pub doubts: Vec<String>,
    /// The same, where later events may yet settle it.
    pub open_doubts: Vec<String>,
    /// What a later run needs in order to know an event that comes again.
    pub repeats: Option<Repeats>,
    /// A column that no old row has had a value in, which is also how a log of old keys alone looks.
    pub unfilled_column: Option<String>,
    /// Each column in use, with the forms that all its values fit.
    pub forms: Vec<(String, Forms)>,
}

impl LogAccount {
    fn add(&mut self, later: Self) {
        self.truncations = self.truncations.max(later.truncations);
        self.doubts.extend(later.doubts);
        self.open_doubts.extend(later.open_doubts);
        self.repeats = later.repeats.or(self.repeats.take());
        self.unfilled_column = later.unfilled_column.or(self.unfilled_column.take());
        self.forms.extend(later.forms);
    }
}

#[derive(Clone, Default)]
pub(crate) struct Account {
    pub rows: u64,
    pub tally: Tally,
    pub losses: Vec<Loss>,
    /// Times in which rows may have gone by unseen and uncounted.
    pub gaps: Vec<Range<i128>>,
    /// Times before the stream began, of which other systems may have rows.
    pub edges: Vec<Range<i128>>,
    /// Times whose rows may yet come. They are gaps only if the source ends without another mark.
    pub doubts: Vec<Range<i128>>,
    /// The earliest time for which rows may yet come, from a live source whose rows lag behind the wall clock.
    pub open_from: Option<i128>,
    /// From this time on, rows may have gone missing that only their sender's next datagram would show.
    pub unconfirmed_from: Option<i128>,
    /// Times in which flow records got a guess for their sampling rate.
    pub guessed_rates: Vec<RateGuess>,
    /// The rates that exporters stated, and where 1 was taken for want of any.
    pub rate_history: RateHistory,
    /// What a live source wants to be given when its seal is resumed.
    pub memory: Option<Vec<u8>>,
    /// Messages about rows that are missing. A seal keeps these.
    pub warnings: Vec<String>,
    /// How the inputs were understood.
    pub notes: Vec<String>,
    /// The format of the first input that is not empty.
    pub encoding: Option<Encoding>,
    /// The columns of that first input, and the position of each request among them.
    pub columns: (Vec<Field>, Vec<usize>),
    pub dialect_guessed: bool,
    /// What may explain a failed verdict. A seal keeps these.
    pub cautions: Vec<String>,
    /// Names each last line of a file that was read as a row, though it looks like the totals of the others.
    pub totals_rows: Vec<String>,
    /// Whether a table of one column had an empty line, which is how it writes NULL.
    pub has_blank_line: bool,
    /// Whether the last row of such a table was an empty line, which may also have been left there by an editor.
    pub ends_in_blank_row: bool,
    /// Whether a pipe was stopped before its end.
    pub is_cut: bool,
    pub log: LogAccount,
}

impl Account {
    pub fn of_rows(rows: u64) -> Self {
        Self { rows, ..Self::default() }
    }

    pub fn add(&mut self, mut later: Self) {
        self.rows += later.rows;
        self.tally.add(&later.tally);
        self.losses.extend(later.losses);
        self.gaps.extend(later.gaps);
        self.edges.extend(later.edges);
        self.doubts.extend(later.doubts);
        self.open_from = self.open_from.into_iter().chain(later.open_from).min();
        self.unconfirmed_from = self.unconfirmed_from.into_iter().chain(later.unconfirmed_from).min();
        self.guessed_rates.extend(later.guessed_rates);
        self.rate_history.add(&later.rate_history);
        self.memory = later.memory.or(self.memory.take());
        self.warnings.extend(later.warnings);
        self.totals_rows.extend(later.totals_rows);
        later.notes.retain(|note| !self.notes.contains(note));
        self.notes.extend(later.notes);
        if self.encoding.is_none() {
            self.encoding = later.encoding;
            self.columns = later.columns;
        }
        self.dialect_guessed |= later.dialect_guessed;
        self.is_cut |= later.is_cut;
        self.log.add(later.log);
        self.has_blank_line |= later.has_blank_line;
        self.ends_in_blank_row |= later.ends_in_blank_row;
        let room = MOST_CAUTIONS.saturating_sub(self.cautions.len());
        self.cautions.extend(later.cautions.into_iter().take(room));
    }

    /// Losses within one period are joined, so that the list stays short.
    pub fn lose(&mut self, packets: u64, time: Range<i128>, every: Option<i128>) {
        if packets == 0 {
            return;
        }
        let period = |instant: i128| every.map(|every| instant.div_euclid(every));
        let is_in_same_period =
            |last: &Loss| [last.time.start, last.time.end, time.start].map(period) == [period(time.end); 3];
        match self.losses.last_mut() {
            Some(last) if is_in_same_period(last) || last.time == time => {
                last.packets += packets;
                last.time = last.time.start.min(time.start)..last.time.end.max(time.end);
            }
            _ => self.losses.push(Loss { packets, time }),
        }
    }

    pub fn lost(&self) -> u64 {
        self.losses.iter().map(|loss| loss.packets).sum()
    }
}
