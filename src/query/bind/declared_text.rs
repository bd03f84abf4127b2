//! Giving text the meaning that its file or its server declares, or refusing what would lose it.

use crate::column::{BadValue, ColumnType, Reading, TextKind, parse_cell, render};
use crate::error::{Error, Result, quoted};
use crate::query::eval::operation::Operation;
use crate::query::functions::Out;
use crate::query::terms::{Binder, Term};

/// Whether it is a string that an address gives back as it is written.
fn is_canonical_address(term: &Term) -> bool {
    let Some(text) = term.text() else { return false };
    let address = parse_cell(text.as_bytes(), ColumnType::Address, Reading::Exact);
    address.is_ok_and(|address| render(&address, ColumnType::Address) == text)
}

/// Refuses keys of which a server would make fewer groups than their texts do.
pub(crate) fn require_one_text_each(keys: &[Term]) -> Result<()> {
    if keys.iter().any(|key| key.text_kind == TextKind::Loose) {
        let remedy = TextKind::Loose.remedy();
        return Err(Error::query(format!(
            "the query groups by an interval, or another type that spells one value in several ways; {remedy}"
        )));
    }
    Ok(())
}

impl Term {
    /// How a value compares that is either this term's or that of another of its type.
    pub fn text_kind_with(&self, other: &Self) -> TextKind {
        match (self.text_kind, other.text_kind) {
            (kind, _) if other.cell().is_some() => kind,
            (_, kind) if self.cell().is_some() => kind,
            (TextKind::Addresses, TextKind::Plain) | (TextKind::Plain, TextKind::Addresses) => TextKind::Plain,
            (TextKind::Plain, kind) | (kind, _) => kind,
        }
    }
}

impl Binder<'_, '_> {
    fn not_as_text(&self, how: &str, kind: TextKind) -> Error {
        Error::query(format!("{} {how}, and flowseal has only its text; {}", quoted(&self.source), kind.remedy()))
    }

    /// The text that a term stands for, if it is held as addresses.
    pub fn spelt_out(&mut self, term: Term) -> Result<Term> {
        if term.text_kind == TextKind::Addresses { self.convert(term, ColumnType::Text) } else { Ok(term) }
    }

    /// Addresses can stand for their text beside each other, but not beside other text.
    pub fn spelt_out_beside(&mut self, term: Term, other: &Term) -> Result<Term> {
        if other.kind == ColumnType::Text && !is_canonical_address(other) { self.spelt_out(term) } else { Ok(term) }
    }

    /// A term whose order here is that of its declared type.
    pub fn orderable(&mut self, term: Term) -> Result<Term> {
        match term.text_kind {
            TextKind::Plain | TextKind::Padded(_) => Ok(term),
            TextKind::Addresses => self.spelt_out(term),
            kind => Err(self.not_as_text("orders an enum, or another type whose order is its own", kind)),
        }
    }

    /// Makes two terms orderable. Text beside a real address is converted to one, as engines do.
    pub fn orderable_pair(&mut self, a: Term, b: Term) -> Result<(Term, Term)> {
        if [&a, &b].iter().any(|term| term.kind.is_address() && term.text_kind == TextKind::Plain) {
            return Ok((a, b));
        }
        Ok((self.orderable(a)?, self.orderable(b)?))
    }

    /// A term as an operation may take it.
    pub fn operand_for(&mut self, operation: &Operation, term: &Term) -> Result<Term> {
        match term.text_kind {
            _ if matches!(operation, Operation::IsNull | Operation::Copy | Operation::Choose) => Ok(term.clone()),
            TextKind::Plain | TextKind::Addresses | TextKind::Ranked => Ok(term.clone()),
            TextKind::Padded(_) => self.without_padding(term.clone()),
            kind => Err(self.not_as_text("computes with a type of the server's own", kind)),
        }
    }

    /// The same text, which fails in a row where it is padded.
    pub fn without_padding(&mut self, term: Term) -> Result<Term> {
        let TextKind::Padded(byte) = term.text_kind else { return Ok(term) };
        let term = term.plain();
        let checked = self.each_row(format!("unpadded({byte})"), ColumnType::Text, &[&term], move |row, _| {
            if row.text(0).last() == Some(&byte) { Out::Fault(BadValue::Padded(byte)) } else { Out::Text(row.text(0)) }
        })?;
        // It has the same value, so it has the same identity.
        Ok(Term { identity: term.identity, ..checked })
    }
}
