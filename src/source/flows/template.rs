//! Templates, and the records that they describe.

use std::ops::Range;

use super::elements::Element;

/// The length of a field that gives its own in each record.
pub(super) const VARIABLE: u16 = u16::MAX;
/// NetFlow v9 numbers the scopes of options apart from the elements, so they are given an enterprise of their own.
pub(super) const SCOPE: u32 = u32::MAX;

/// Takes a number of up to eight bytes off the front.
pub(super) fn take(bytes: &mut &[u8], length: usize) -> Option<u64> {
    bytes.split_off(..length).map(unsigned)
}

#[inline(always)]
pub(super) fn unsigned(bytes: &[u8]) -> u64 {
    match *bytes {
        [a] => a.into(),
        [a, b] => u16::from_be_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        [.., a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
        _ => bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
    }
}

/// A field, as a template describes it.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Specifier {
    pub element: Element,
    pub length: u16,
}

impl Specifier {
    pub fn iana(number: u16, length: u16) -> Self {
        Self { element: Element::iana(number), length }
    }

    fn parse(bytes: &mut &[u8], is_ipfix: bool, is_scope: bool) -> Option<Self> {
        const HAS_ENTERPRISE: u16 = 0x8000;
        let number = take(bytes, 2)? as u16;
        let length = take(bytes, 2)? as u16;
        let element = if is_ipfix && number & HAS_ENTERPRISE != 0 {
            Element { enterprise: take(bytes, 4)? as u32, number: number & !HAS_ENTERPRISE }
        } else if is_scope {
            Element { enterprise: SCOPE, number }
        } else {
            Element::iana(number)
        };
        Some(Self { element, length })
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Template {
    pub fields: Vec<Specifier>,
    /// Whether its records describe the exporter, and are no flows.
    pub is_options: bool,
    /// Where each field lies, if none is variable.
    fixed: Option<Vec<Range<usize>>>,
    /// The fewest bytes that a record can have.
    shortest: usize,
}

impl Template {
    pub fn new(fields: Vec<Specifier>, is_options: bool) -> Self {
        let mut shortest = 0;
        let mut spans = Vec::with_capacity(fields.len());
        for field in &fields {
            let start = shortest;
            shortest += if field.length == VARIABLE { 1 } else { field.length.into() };
            spans.push(start..shortest);
        }
        let is_fixed = fields.iter().all(|field| field.length != VARIABLE);
        Self { fixed: if is_fixed { Some(spans) } else { None }, fields, is_options, shortest }
    }

    /// Takes a template off the front of a set, with its number. One without fields is a withdrawal.
    pub fn parse(bytes: &mut &[u8], is_ipfix: bool, is_options: bool) -> Option<(u16, Self)> {
        let number = take(bytes, 2)? as u16;
        let mut count = take(bytes, 2)?;
        let mut scopes = 0;
        if is_options && !is_ipfix {
            // NetFlow v9 gives the lengths of the scopes and of the other fields, in bytes.
            scopes = count / 4;
            count = scopes + take(bytes, 2)? / 4;
        } else if is_options && count > 0 {
            // IPFIX says how many of the fields are scopes, but those are elements like any other.
            take(bytes, 2)?;
        }

        let mut fields = Vec::new();
        for at in 0..count {
            let field = Specifier::parse(bytes, is_ipfix, at < scopes)?;
            // Fields of no length have no value, and would let a short record cost much.
            if field.length > 0 {
                fields.push(field);
            }
        }
        Some((number, Self::new(fields, is_options)))
    }

    pub fn position(&self, element: Element) -> Option<usize> {
        self.fields.iter().position(|field| field.element == element)
    }

    /// Cuts a set into records, or gives `None` if one runs past the end. What is too short to be a record is padding.
    /// `spans` is scratch space.
    pub fn records<'r>(&'r self, bytes: &'r [u8], spans: &'r mut Vec<Range<usize>>) -> Option<Records<'r>> {
        if let Some(fixed) = &self.fixed {
            let count = bytes.len().checked_div(self.shortest)?;
            return Some(Records { bytes, spans: fixed, count, byte_stride: self.shortest, span_stride: 0 });
        }

        let mut rest = bytes;
        spans.clear();
        while rest.len() >= self.shortest && (rest.len() >= 4 || rest.iter().any(|&byte| byte != 0)) {
            for field in &self.fields {
                let length = if field.length == VARIABLE { take_length(&mut rest)? } else { field.length.into() };
                let start = bytes.len() - rest.len();
                spans.push(start..start + length);
                rest = rest.get(length..)?;
            }
        }
        let count = spans.len() / self.fields.len();
        Some(Records { bytes, spans, count, byte_stride: 0, span_stride: self.fields.len() })
    }
}

/// A variable field begins with its length: one byte, or 255 and two more.
#[inline(always)]
fn take_length(bytes: &mut &[u8]) -> Option<usize> {
    match take(bytes, 1)? {
        255 => Some(take(bytes, 2)? as usize),
        short => Some(short as usize),
    }
}

/// The records of one set. Those of a fixed length share their spans, and any others each have their own.
#[derive(Clone, Copy)]
pub(super) struct Records<'r> {
    bytes: &'r [u8],
    spans: &'r [Range<usize>],
    pub count: usize,
    /// The steps from one record to the next, of which one is zero.
    byte_stride: usize,
    span_stride: usize,
}

impl<'r> Records<'r> {
    /// A field's length and its bytes in each record, if the template has no variable field.
    #[inline(always)]
    pub fn strided(&self, position: usize) -> Option<(usize, impl Iterator<Item = &'r [u8]>)> {
        if self.span_stride != 0 {
            return None;
        }
        let span = self.spans.get(position)?;
        Some((span.len(), self.bytes.chunks_exact(self.byte_stride).map(|record| &record[span.clone()])))
    }

    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        (0..self.count).map(|index| Record { records: self, index })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record<'r> {
    records: &'r Records<'r>,
    index: usize,
}

impl<'r> Record<'r> {
    #[inline(always)]
    pub fn field(self, position: usize) -> &'r [u8] {
        let Records { bytes, spans, byte_stride, span_stride, .. } = *self.records;
        let span = spans[self.index * span_stride + position].clone();
        &bytes[self.index * byte_stride..][span]
    }

    /// The field's bytes, if the template has it and the record does not leave it empty.
    #[inline(always)]
    pub fn filled(self, position: Option<usize>) -> Option<&'r [u8]> {
        Some(self.field(position?)).filter(|bytes| !bytes.is_empty())
    }

    #[inline(always)]
    pub fn number(self, position: Option<usize>) -> Option<u64> {
        self.filled(position).map(unsigned)
    }
}
