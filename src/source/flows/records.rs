//! Filling columns from flow records, a set at a time and a column at a time.

use super::columns::{Otherwise, Recipe};
use super::datagram::Header;
use super::elements::{Coding, Element, iana};
use super::session::{Known, Options, Pick};
use super::template::{Record, Records, Template, unsigned};
use crate::column::{Batch, Cell, Column, ColumnType, Datum, LOW, NANOS_PER_SECOND, Request};
use crate::error::Result;

/// Seconds from 1900, where NTP's time begins, to 1970.
const NTP_EPOCH: i128 = 2_208_988_800;

#[derive(Default)]
pub(super) struct Filler {
    pub requests: Vec<Request>,
    recipes: Vec<Recipe>,
    pub batch: Batch,
}

fn instant<'d>(nanos: i128) -> Datum<'d> {
    Datum::Number(nanos, ColumnType::Timestamp)
}

/// An instant in NTP's format, which has seconds and a binary fraction, rounded to `unit` nanoseconds.
fn from_ntp(stamp: u64, unit: u64) -> i128 {
    // The seconds wrap in 2036.
    let has_wrapped = stamp >> 63 == 0;
    let seconds = i128::from(stamp >> 32) + (i128::from(has_wrapped) << 32) - NTP_EPOCH;
    let fraction = u64::from(stamp as u32);
    let units = (fraction * (1_000_000_000 / unit) + (1 << 31)) >> 32;
    seconds * NANOS_PER_SECOND + i128::from(units * unit)
}

/// The value of a field that is not text, nor an unsigned number, an address or an uptime that can be read.
fn unusual_number(bytes: &[u8], coding: Coding, header: &Header) -> Datum<'static> {
    let number = unsigned(bytes);
    match coding {
        _ if bytes.len() > 8 => Datum::Null,
        Coding::Signed => {
            let spare_bits = 64 - 8 * bytes.len();
            Datum::integer((number << spare_bits) as i64 >> spare_bits)
        }
        Coding::Float if bytes.len() == 4 => Datum::Single(f32::from_bits(number as u32)),
        Coding::Float if bytes.len() == 8 => Datum::Double(f64::from_bits(number)),
        Coding::Truth => Datum::Number((number == 1).into(), ColumnType::Boolean),
        Coding::Seconds => instant(i128::from(number) * NANOS_PER_SECOND),
        Coding::Milliseconds => instant(i128::from(number) * 1_000_000),
        Coding::Ntp(unit) => instant(from_ntp(number, unit)),
        Coding::MicrosecondsBeforeExport => instant(header.time - i128::from(number) * 1000),
        _ => Datum::Null,
    }
}

/// Fills the common case in a plain loop: a number or an IPv4 address at the same place in each record. Gives false
/// for any other case.
fn fill_plain(column: &mut Column, start: usize, records: &Records, picks: &[Pick]) -> bool {
    let Some(first) = picks.first() else { return false };
    let Some((length, values)) = records.strided(first.position) else { return false };
    let fits_limb = match (first.coding, column.kind()) {
        (Coding::Address, ColumnType::Address) => length == 4 && picks.len() == 1,
        (Coding::Unsigned, ColumnType::Integer | ColumnType::Protocol) => (1..=4).contains(&length),
        _ => false,
    };
    if fits_limb {
        for (limb, bytes) in column.plane_mut(LOW)[start..].iter_mut().zip(values) {
            *limb = unsigned(bytes) as u32;
        }
        return true;
    }
    if first.coding == Coding::Unsigned && column.kind() == ColumnType::Integer && (5..=8).contains(&length) {
        for (bytes, row) in values.zip(start..) {
            column.set_number(row, unsigned(bytes).into());
        }
        return true;
    }
    false
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// The field that holds a column's value in this record.
#[inline(always)]
fn choose(picks: &[Pick], record: Record) -> Option<Pick> {
    // A template may have an address in both versions, of which a record fills one.
    if let &[four, six] = picks
        && four.coding == Coding::Address
        && (!is_zero(record.field(six.position)) || record.field(four.position).is_empty())
    {
        return Some(six);
    }
    picks.first().copied()
}

/// The version of a record's source address.
fn ip_version(template: &Template, record: Record) -> Datum<'static> {
    let source = |number| record.filled(template.position(Element::iana(number)));
    match (source(iana::SOURCE_IPV4), source(iana::SOURCE_IPV6)) {
        (Some(four), six) if six.is_none_or(is_zero) => Datum::integer(if four.len() == 4 { 4 } else { 6 }),
        (_, Some(_)) => Datum::integer(6),
        (_, None) => Datum::Null,
    }
}

/// One column of one set, with all that its values depend on.
struct ColumnReader<'a> {
    request: &'a Request,
    otherwise: Otherwise,
    known: &'a Known,
    header: &'a Header,
    options: &'a Options,
}

impl ColumnReader<'_> {
    #[inline(always)]
    fn set(&self, column: &mut Column, row: usize, record: Record, pick: Option<Pick>) {
        let Some(Pick { position, coding }) = pick else { return self.set_absent(column, row, record) };
        let bytes = record.field(position);
        let datum = match coding {
            Coding::Unsigned if (1..=8).contains(&bytes.len()) => {
                let is_protocol = self.request.kind == ColumnType::Protocol;
                Datum::Number(
                    unsigned(bytes).into(),
                    if is_protocol { ColumnType::Protocol } else { ColumnType::Integer },
                )
            }
            Coding::Address if matches!(bytes.len(), 4 | 16) => Datum::Bytes(bytes),
            _ if bytes.is_empty() && coding != Coding::Text => return self.set_absent(column, row, record),
            Coding::Uptime => {
                let nanos = self.options.instant(unsigned(bytes) as u32, &self.known.hints, self.header, record);
                nanos.map_or(Datum::Null, instant)
            }
            _ => return self.set_unusual(column, row, bytes, coding),
        };
        self.request.set(column, row, datum);
    }

    fn set_unusual(&self, column: &mut Column, row: usize, bytes: &[u8], coding: Coding) {
        let mut set_text = |text: &str| self.request.set(column, row, Datum::Text(text.as_bytes()));
        match coding {
            Coding::Mac => set_text(&Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).join(":")),
            Coding::Bytes => set_text(&hex::encode(bytes)),
            // A field of fixed length is padded with zeros.
            Coding::Text => set_text(String::from_utf8_lossy(bytes).trim_end_matches('\0')),
            _ => self.request.set(column, row, unusual_number(bytes, coding, self.header)),
        }
    }

    /// Sets the value for a record that has none of the column's elements.
    #[inline(always)]
    fn set_absent(&self, column: &mut Column, row: usize, record: Record) {
        let datum = match self.otherwise {
            Otherwise::Null => Datum::Null,
            Otherwise::Zero => Datum::integer(0),
            Otherwise::ExportTime => instant(self.header.time),
            Otherwise::Domain => Datum::integer(self.header.domain),
            Otherwise::SamplingRate => Datum::integer(self.options.rate(&self.known.hints, self.header, record)),
            Otherwise::IpVersion => ip_version(&self.known.template, record),
            Otherwise::Exporter => return column.set(row, &self.header.exporter.map_or(Cell::Null, Cell::from_ip)),
        };
        self.request.set(column, row, datum);
    }
}

/// The fields of a template that may hold a column, the best first.
fn picks_of(recipe: &Recipe, template: &Template) -> Vec<Pick> {
    let pick = |&(element, coding): &(Element, Coding)| Some(Pick { position: template.position(element)?, coding });
    recipe.elements.iter().filter_map(pick).collect()
}

impl Filler {
    pub fn new(requests: &[Request]) -> Result<Self> {
        Ok(Self {
            requests: requests.into(),
            recipes: requests.iter().map(Recipe::of).collect::<Result<_>>()?,
            batch: Batch::new(requests.iter().map(|request| request.kind)),
        })
    }

    /// Finds the columns among a template's fields, unless that has been done.
    pub fn find_picks(&self, known: &mut Known) {
        if known.picks.is_empty() {
            known.picks.extend(self.recipes.iter().map(|recipe| picks_of(recipe, &known.template)));
        }
    }

    /// Adds a row for each record of a set. The template's picks must have been found.
    pub fn add(&mut self, known: &Known, records: &Records, header: &Header, options: &Options) {
        let start = self.batch.len;
        self.batch.len += records.count;

        for (index, column) in self.batch.columns.iter_mut().enumerate() {
            column.resize(start + records.count);
            let otherwise = self.recipes[index].otherwise;
            // An exporter's own word for its address counts only in a file, where there is no sender.
            let is_sender = otherwise == Otherwise::Exporter && header.exporter.is_some();
            let picks = if is_sender { &[] } else { &known.picks[index][..] };
            if fill_plain(column, start, records, picks) {
                continue;
            }
            let reader = ColumnReader { request: &self.requests[index], otherwise, known, header, options };
            for (record, row) in records.iter().zip(start..) {
                reader.set(column, row, record, choose(picks, record));
            }
        }
    }
}
