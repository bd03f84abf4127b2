//! Putting text in order where the server's collation is known, and noting where it matters if it is not.

use std::sync::atomic::Ordering;

use crate::column::{Collation, ColumnType};
use crate::error::Result;
use crate::query::eval::operation::Operation;
use crate::query::functions::Out;
use crate::query::terms::{Binder, Term};

/// A keyed text ends with the length of its own part.
const LENGTH_BYTES: usize = size_of::<u32>();

impl Binder<'_, '_> {
    /// The server's collation, unless that is the order of the bytes, in which all else here compares text.
    fn collation(&self) -> Option<Collation> {
        self.catalog.choices.collation.filter(|&collation| collation != Collation::BYTES)
    }

    /// Compares two texts by `<`, `>`, `<=` or `>=`.
    pub fn order_texts(&mut self, outcomes: [bool; 3], a: Term, b: Term) -> Result<Term> {
        self.orders_text = true;
        let a = self.keyed(a)?;
        let b = self.keyed(b)?;
        let by_bytes = self.step(Operation::Compare(outcomes), ColumnType::Boolean, &[&a, &b])?;
        let Some(doubt) = self.collation_doubt.clone() else { return Ok(by_bytes) };
        if !self.joined.is_empty() {
            // A join finds its ranges by the plain comparison, so its texts cannot be watched.
            doubt.store(true, Ordering::Relaxed);
            return Ok(by_bytes);
        }
        let name = format!("watched comparison({outcomes:?})");
        let watched = self.each_row(name, ColumnType::Boolean, &[&a, &b], move |row, _| {
            if !doubt.load(Ordering::Relaxed) && !Collation::all_agree(row.text(0), row.text(1)) {
                doubt.store(true, Ordering::Relaxed);
            }
            let side = row.text(0).cmp(row.text(1)) as isize + 1;
            Out::Number(outcomes[side as usize].into())
        })?;
        // It has the same value, so it has the same identity.
        Ok(Term { identity: by_bytes.identity, ..watched })
    }

    /// Whether a loose collation may take another text, which is its own plain form, for this one.
    pub fn has_other_spellings(&mut self, text: &Term) -> Result<Term> {
        self.each_row("has other spellings", ColumnType::Boolean, &[text], |row, _| {
            Out::truth(Collation::has_other_spellings(row.text(0)))
        })
    }

    /// Doubts the comparison of two texts, where a loose collation may take them for equal and their bytes differ.
    pub fn doubt_equality(&mut self, outcome: &Term, a: &Term, b: &Term) -> Result<()> {
        if a.kind != ColumnType::Text || b.kind != ColumnType::Text {
            return Ok(());
        }
        self.doubt_by_collation(outcome, |binder| {
            binder.each_row("may be equal", ColumnType::Boolean, &[a, b], |row, _| {
                let [a, b] = [0, 1].map(|side| row.text(side).trim_ascii_end());
                Out::truth(row.text(0) != row.text(1) && (a.eq_ignore_ascii_case(b) || !a.is_ascii() || !b.is_ascii()))
            })
        })
    }

    /// Doubts a search in a text, where a loose collation may find more.
    pub fn doubt_search(&mut self, outcome: &Term, texts: &[&Term]) -> Result<()> {
        for text in texts {
            self.doubt_by_collation(outcome, |binder| binder.has_other_spellings(text))?;
        }
        Ok(())
    }

    /// Bytes that have the text's order, and tie where the collation does.
    pub fn sort_key(&mut self, text: Term) -> Result<Term> {
        let Some(collation) = self.collation() else { return Ok(text) };
        let collator = collation.collator()?;
        self.each_row(format!("sort key({collation})"), ColumnType::Text, &[&text], move |row, key| {
            collator.write_sort_key(row.text(0), key);
            Out::Written
        })
    }

    /// The sort key and then the text itself, so that the least or the greatest can be turned back into its text.
    pub fn keyed(&mut self, text: Term) -> Result<Term> {
        let Some(collation) = self.collation() else { return Ok(text) };
        let collator = collation.collator()?;
        self.each_row(format!("keyed({collation})"), ColumnType::Text, &[&text], move |row, keyed| {
            collator.write_sort_key(row.text(0), keyed);
            keyed.push(0);
            keyed.extend(row.text(0));
            keyed.push(0);
            keyed.extend((row.text(0).len() as u32).to_be_bytes());
            Out::Written
        })
    }

    /// Undoes [`keyed`](Self::keyed).
    pub fn unkeyed(&mut self, keyed: Term) -> Result<Term> {
        self.each_row("unkeyed", ColumnType::Text, &[&keyed], |row, _| {
            let Some((rest, length)) = row.text(0).split_last_chunk::<LENGTH_BYTES>() else { return Out::Text(b"") };
            let end = rest.len().saturating_sub(1);
            Out::Text(&rest[end.saturating_sub(u32::from_be_bytes(*length) as usize)..end])
        })
    }
}
