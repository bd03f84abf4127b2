//! What reading saw besides the rows.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Frames without an IP header.
    pub skipped: u64,
    /// Rows that are in no period of a seal that has periods, since their time is NULL.
    pub untimed: u64,
    /// The earliest and the latest instant.
    pub span: Option<(i128, i128)>,
}

impl Tally {
    pub fn cover(&mut self, first: i128, last: i128) {
        self.span = Some(self.span.map_or((first, last), |(start, end)| (start.min(first), end.max(last))));
    }

    pub fn add(&mut self, other: &Self) {
        self.skipped = self.skipped.saturating_add(other.skipped);
        self.untimed = self.untimed.saturating_add(other.untimed);
        if let Some((first, last)) = other.span {
            self.cover(first, last);
        }
    }
}
