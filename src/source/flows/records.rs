//! Filling columns from flow records, a set at a time and a column at a time.

use std::ops::Range;

use super::columns::{Otherwise, Recipe};
use super::datagram::Header;
use super::elements::{Coding, Element, iana};
use super::sample::SAMPLE_RECORD;
use super::session::{Known, Pick};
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
    /// For each column, the fields of a sample that may hold it.
    sample_picks: Vec<Vec<Pick>>,
    /// Scratch space for the frames of a set as samples, and for the fields of those.
    samples: Vec<u8>,
    sample_spans: Vec<Range<usize>>,
}

/// What the values of a set depend on, beside its records.
#[derive(Clone, Copy)]
pub(super) struct Context<'c> {
    pub header: &'c Header,
    /// When the exporter started, in milliseconds since 1970, if an options record has said so.
    pub started: Option<u64>,
    /// The sampling rate of each record, if that is a column.
    pub rates: &'c [u64],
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

/// The instant of an uptime, which wraps: the latest that is at most a day after the export.
fn from_uptime(uptime: u32, header: &Header, started: Option<u64>) -> Option<i128> {
    const DAY: u32 = 86_400_000;
    let exported = header.time / 1_000_000;
    let now = match header.uptime {
        Some(now) => now,
        None => (exported as u64).wrapping_sub(started?) as u32,
    };
    let before_next_day = now.wrapping_add(DAY).wrapping_sub(uptime);
    Some((exported + i128::from(DAY) - i128::from(before_next_day)) * 1_000_000)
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
        (Coding::Address, ColumnType::Address) => length == 4,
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

/// A template may have addresses of both versions, and a record leaves those of the other version zero or empty.
fn ip_version(template: &Template, record: Record) -> Option<u64> {
    let field = |number| record.filled(template.position(Element::iana(number)));
    let stated = field(iana::IP_VERSION).map(unsigned);
    if matches!(stated, Some(4 | 6)) {
        return stated;
    }
    let six = [iana::SOURCE_IPV6, iana::DESTINATION_IPV6].map(field);
    let four = [iana::SOURCE_IPV4, iana::DESTINATION_IPV4].map(field);
    if six.into_iter().flatten().any(|address| !is_zero(address)) {
        return Some(6);
    }
    let address = four.into_iter().chain(six).flatten().next()?;
    Some(if address.len() == 4 { 4 } else { 6 })
}

/// The one of several fields that a record has filled. For an address, the record's version settles any doubt.
fn choose(picks: &[Pick], template: &Template, record: Record) -> Option<Pick> {
    let is_filled = |pick: &Pick| !is_zero(record.field(pick.position));
    match *picks {
        [four, six] if four.coding == Coding::Address => {
            let is_six = match (record.field(four.position), record.field(six.position)) {
                ([], _) => true,
                (_, []) => false,
                _ if is_filled(&four) != is_filled(&six) => is_filled(&six),
                _ => ip_version(template, record) == Some(6),
            };
            Some(if is_six { six } else { four })
        }
        _ => picks.iter().copied().find(is_filled).or(picks.first().copied()),
    }
}

/// One column of one set, with all that its values depend on.
struct ColumnReader<'a> {
    request: &'a Request,
    recipe: &'a Recipe,
    template: &'a Template,
    context: Context<'a>,
    /// The row of the set's first record.
    start: usize,
    /// The position of a record's own word on when its exporter started.
    started: Option<usize>,
}

impl ColumnReader<'_> {
    fn fill(&self, column: &mut Column, records: &Records, picks: &[Pick]) {
        let has_choice = self.recipe.has_alternatives && picks.len() > 1;
        if !has_choice && fill_plain(column, self.start, records, picks) {
            return;
        }
        for (record, row) in records.iter().zip(self.start..) {
            let pick = if has_choice { choose(picks, self.template, record) } else { picks.first().copied() };
            self.set(column, row, record, pick);
        }
    }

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
                let started = record.number(self.started).or(self.context.started);
                from_uptime(unsigned(bytes) as u32, self.context.header, started).map_or(Datum::Null, instant)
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
            _ => self.request.set(column, row, unusual_number(bytes, coding, self.context.header)),
        }
    }

    /// Sets the value for a record that has none of the column's elements.
    #[inline(always)]
    fn set_absent(&self, column: &mut Column, row: usize, record: Record) {
        let header = self.context.header;
        let datum = match self.recipe.otherwise {
            Otherwise::Null => Datum::Null,
            Otherwise::Zero => Datum::integer(0),
            Otherwise::ExportTime => instant(header.time),
            Otherwise::ArrivalTime if header.exporter.is_some() => instant(header.received),
            Otherwise::ArrivalTime => Datum::Null,
            Otherwise::Domain => Datum::integer(header.domain),
            Otherwise::SamplingRate => Datum::integer(self.context.rates[row - self.start]),
            Otherwise::IpVersion => ip_version(self.template, record).map_or(Datum::Null, Datum::integer),
            Otherwise::Exporter => return column.set(row, &header.exporter.map_or(Cell::Null, Cell::from_ip)),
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
        let recipes = requests.iter().map(Recipe::of).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            requests: requests.into(),
            sample_picks: recipes.iter().map(|recipe| picks_of(recipe, &SAMPLE_RECORD)).collect(),
            recipes,
            batch: Batch::new(requests.iter().map(|request| request.kind)),
            ..Self::default()
        })
    }

    pub fn needs_rates(&self) -> bool {
        self.recipes.iter().any(|recipe| recipe.otherwise == Otherwise::SamplingRate)
    }

    /// Finds the columns among a template's fields, unless that has been done.
    pub fn find_picks(&self, known: &mut Known) {
        if known.picks.is_empty() {
            known.picks.extend(self.recipes.iter().map(|recipe| picks_of(recipe, &known.template)));
        }
    }

    /// Adds a row for each record of a set. The template's picks must have been found. A column that the template
    /// lacks is read from the records' frames, if they have any.
    pub fn add(&mut self, known: &Known, records: &Records, context: Context) {
        let start = self.batch.len;
        self.batch.len += records.count;
        let mut samples = None;
        if let Some(frame) = &known.frame {
            self.samples.clear();
            for record in records.iter() {
                frame.sample(record).write(&mut self.samples);
            }
            samples = SAMPLE_RECORD.records(&self.samples, &mut self.sample_spans);
        }

        for (index, column) in self.batch.columns.iter_mut().enumerate() {
            column.resize(start + records.count);
            let recipe = &self.recipes[index];
            let request = &self.requests[index];
            let reader =
                ColumnReader { request, recipe, template: &known.template, context, start, started: known.started };
            // An exporter's own word for its address or for the arrival counts only in a file, which has no sender.
            let is_observed = matches!(recipe.otherwise, Otherwise::Exporter | Otherwise::ArrivalTime);
            let picks = if is_observed && context.header.exporter.is_some() { &[] } else { &known.picks[index][..] };
            let sample_picks = &self.sample_picks[index];
            match &samples {
                Some(samples) if picks.is_empty() && !sample_picks.is_empty() => {
                    ColumnReader { template: &SAMPLE_RECORD, ..reader }.fill(column, samples, sample_picks)
                }
                _ => reader.fill(column, records, picks),
            }
        }
    }

    /// The times that decide the periods of the rows from `start` on.
    pub fn times_from(&self, start: usize) -> impl Iterator<Item = i128> {
        let columns = self.batch.columns.iter().zip(&self.requests);
        let clocks = columns.filter(|(_, request)| request.is_clock && request.kind == ColumnType::Timestamp);
        clocks.flat_map(move |(column, _)| {
            (start..column.len()).filter(|&row| !column.is_null(row)).map(|row| column.number(row))
        })
    }
}
