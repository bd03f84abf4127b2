//! JSON Lines, decoded a column at a time. Numbers are read from their text, never as floats.

use std::collections::HashMap;

use super::members::{for_each_member, text_of};
use super::other_members::OtherMember;
use super::scanner::{ArrayShape, Expected, Flaw, Others, Scanner, Span};
use super::sniff::JsonLines;
use crate::column::{Batch, Column, Fields, Reading, Request, Rule, read_fields};
use crate::error::{Error, printable, quoted};
use crate::simd::Backend;
use crate::source::text::sample::{LONGEST_LINE, NOT_UTF8, UTF8_MARK, too_long};
use crate::source::{Decoded, Decoder, Demand, Fault, LateMembers};

#[derive(Clone)]
pub(crate) struct JsonDecoder {
    requests: Vec<Request>,
    /// The scanner's column for each request.
    columns: Vec<usize>,
    scanner: Scanner,
    backend: Backend,
    is_for_evaluator: bool,
}

impl JsonDecoder {
    pub fn new(file: &JsonLines, demand: &Demand) -> Self {
        // Requests for the same member share one column of the scanner, which fills only the first of a name. An
        // object's member is known by its name alone, since a topic gives each request a position of its own.
        let mut distinct = Vec::new();
        let mut known = HashMap::new();
        let mut columns = Vec::new();
        for (request, &position) in demand.requests.iter().zip(demand.columns) {
            let name = file.names.get(position).map_or(request.name(), String::as_str);
            let member = (name.to_owned(), if file.are_arrays { position } else { 0 });
            let column = *known.entry(member).or_insert_with_key(|member| {
                distinct.push(member.clone());
                distinct.len() - 1
            });
            columns.push(column);
        }

        let (names, positions) = distinct.into_iter().unzip();
        let arrays = if file.are_arrays { Some(ArrayShape { positions, width: file.names.len() }) } else { None };
        let mut scanner = Scanner::new(names, arrays);
        if file.late_members == LateMembers::Refuse {
            let asked = demand.requests.iter().filter(|request| !OtherMember::is_asked_by(request));
            scanner.expected = Some(Expected::new(&file.names, asked.map(Request::name)));
        }
        if demand.requests.iter().any(OtherMember::is_asked_by) {
            scanner.others = Some(Others::default());
        }
        Self {
            requests: demand.requests.into(),
            columns,
            scanner,
            backend: demand.backend,
            is_for_evaluator: demand.is_for_evaluator,
        }
    }

    /// The name of one of the scanner's columns.
    fn name_of(&self, column: usize) -> &str {
        self.requests[self.columns.iter().position(|&own| own == column).unwrap_or(0)].name()
    }

    /// Finds the values in whole lines, and notes each row's line. Gives how many lines there are.
    fn scan(&mut self, bytes: &[u8], lines: &mut Vec<u32>) -> Result<u64, Fault> {
        let not_text = simdutf8::compat::from_utf8(bytes).err().map_or(usize::MAX, |cause| cause.valid_up_to());
        let mut at = 0;
        let mut line = 0;
        while let Some(byte) = bytes.get(at) {
            match byte {
                b'\n' => {
                    at += 1;
                    line += 1;
                }
                b' ' | b'\t' | b'\r' => at += 1,
                0xef if bytes[at..].starts_with(UTF8_MARK) => at += UTF8_MARK.len(),
                _ => {
                    at = match self.scanner.line(bytes, at) {
                        Ok(end) if end > not_text => return Err(Fault::OnLine(line, NOT_UTF8.into())),
                        Ok(end) if end - at > LONGEST_LINE => return Err(Fault::OnLine(line, too_long())),
                        Ok(end) => end,
                        Err(flaw) => {
                            let cause = explain(flaw, &bytes[at..], &self.scanner, |column| self.name_of(column));
                            return Err(Fault::OnLine(line, cause));
                        }
                    };
                    lines.push(line as u32);
                }
            }
        }
        Ok(line)
    }
}

/// The remedy has every name, since `--columns` holds for a CSV file beside this one too.
fn lacking(member: &str, scanner: &Scanner) -> String {
    let names = scanner.expected.iter().flat_map(|expected| &expected.names).map(String::as_str);
    let all = Vec::from_iter(names.chain([member])).join(",");
    format!("the first rows lack the member {}; give --columns {}", quoted(member), printable(&all))
}

/// Explains the flaw in the line that `text` begins with. It goes on from "line N".
#[cold]
pub(super) fn explain<'n>(flaw: Flaw, text: &[u8], scanner: &Scanner, name_of: impl Fn(usize) -> &'n str) -> String {
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let name = |column| quoted(name_of(column));
    match flaw {
        _ if line.len() > LONGEST_LINE => too_long(),
        Flaw::Twice(column) => format!(", column {}: given twice; give each column its own name", name(column)),
        Flaw::NoObject(column) => format!(
            ", column {}: lies in a list or a plain value, and not in an object; export it as a member of its own",
            name(column)
        ),
        Flaw::Unknown(member) => format!(": {}", lacking(&member, scanner)),
        Flaw::Shape => ": its shape differs from the first line's; mend or remove the line".into(),
        Flaw::Syntax => for_each_member(line, |_, _, _| {})
            .err()
            .unwrap_or(": not JSON Lines; export one whole object on each line".into()),
    }
}

/// A member that is left out is NULL, as Spark writes it.
pub(super) fn fill(request: &Request, from: Fields, spans: &[Span], column: &mut Column) {
    let bytes = from.bytes;
    if request.reading.keeps_json() || request.reading == Reading::Presence {
        for (row, span) in spans.iter().enumerate() {
            match &bytes[span.range()] {
                b"" | b"null" => column.set_null(row),
                [b'{', ..] if request.reading == Reading::Presence => column.set_text(row, Reading::PRESENT),
                value => column.set_text(row, value),
            }
        }
        return;
    }

    // An empty range leaves the value to the careful reader below.
    let plain = |span: &Span| match bytes[span.start as usize] {
        _ if *span == Span::ABSENT => 0..0,
        b'"' => span.start as usize + 1..span.end as usize - 1,
        b'n' | b'{' | b'[' => 0..0,
        _ => span.range(),
    };
    read_fields(request, from, spans.iter().map(plain), column, |column, row| {
        let value = &bytes[spans[row].range()];
        if request.reading.takes_nested() && matches!(value, [b'{' | b'[', ..]) {
            return request.set_json(column, row, value);
        }
        match text_of(value) {
            Ok(Some((text, marking))) => request.set_from_text(column, row, &text, marking),
            Ok(None) => column.set_null(row),
            Err(what) => {
                column.fail(row, Error::input(format!("holds {what}; export plain values, or name a member as in a.b")))
            }
        }
    });
    hold_quotes(request, bytes, spans, column);
}

/// The readers take `1` and `"1"` for one value, which a key must not.
fn hold_quotes(request: &Request, bytes: &[u8], spans: &[Span], column: &mut Column) {
    let Some(guess) = request.guess.as_deref().filter(|guess| guess.rule == Rule::Key) else { return };
    for (row, span) in spans.iter().enumerate() {
        let json = &bytes[span.range()];
        if !column.is_null(row)
            && let Err(bad_value) = guess.hold_quotes(json, request.kind, || column.cell(row))
        {
            let text = json.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(json);
            request.refuse(column, row, text, bad_value);
        }
    }
}

fn fill_others(others: &Others, column: &mut Column) {
    let mut start = 0;
    for (row, &end) in others.ends.iter().enumerate() {
        if start == end {
            column.set_null(row);
        } else {
            column.set_text(row, &others.text[start..end]);
        }
        start = end;
    }
}

impl Decoder for JsonDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        memchr::memchr(b'\n', bytes).map(|at| at + 1)
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let consumed = if at_end { bytes.len() } else { memchr::memrchr(b'\n', bytes).map_or(0, |at| at + 1) };
        batch.lines.clear();
        self.scanner.clear();
        let lines = self.scan(&bytes[..consumed], &mut batch.lines)?;
        batch.reset(batch.lines.len());
        let from = Fields { bytes, backend: self.backend, are_strings: true, is_dense: false, escapes: b"\\" };
        for ((request, &own), column) in self.requests.iter().zip(&self.columns).zip(&mut batch.columns) {
            match &self.scanner.others {
                Some(others) if OtherMember::is_asked_by(request) => fill_others(others, column),
                _ => fill(request, from, &self.scanner.spans[own], column),
            }
        }
        match batch.settle(&self.requests, self.is_for_evaluator) {
            Some((row, index, cause)) => Err(Fault::OnLine(
                batch.lines[row].into(),
                format!(", column {}: {cause}", quoted(self.requests[index].name())),
            )),
            None if bytes.len() - consumed > LONGEST_LINE => Err(Fault::OnLine(lines, too_long())),
            None => Ok(Decoded { consumed, lines, ..Decoded::default() }),
        }
    }
}
