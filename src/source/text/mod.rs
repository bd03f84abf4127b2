//! Delimited text, printed tables and JSON: telling which of them a file is, and opening it.

mod declared;
mod delimited;
mod json;
mod printed;
mod rewriter;
mod sample;
mod served;

#[cfg(feature = "servers")]
pub(super) use declared::is_utc;
use declared::require_instant;
use delimited::{Delimited, DelimitedDecoder, Sniffed};
use json::{Documents, DruidRecords, is_reply_without_table};
pub(crate) use json::{JsonDecoder, JsonLines, Objects, OtherMember, Span};
use printed::Printed;
use rewriter::Rewriter;
use sample::Sample;
pub(crate) use sample::{LONGEST_LINE, MOST_COLUMNS, NOT_UTF8, SAMPLE_BYTES, UTF8_MARK, too_long};
pub(super) use served::open_served;
#[cfg(feature = "servers")]
pub(super) use served::{served_decoder, served_fields, unescaped, write_served};

use super::{Bytes, Content, Opened, Purpose};
use crate::column::{Field, NullMark, Offer};
use crate::error::{Error, Result};
use crate::source::bytes::Feed;
use crate::source::chunks::Records;
use crate::source::columns::match_names;
use crate::source::encoding::Encoding;
use crate::source::reader::Demand;
use crate::source::settings::Settings;

/// Turns UTF-16, or the encoding that the user has named, into UTF-8.
pub(super) fn transcode<'a>(mut bytes: Bytes<'a>, settings: &Settings) -> Result<Bytes<'a>> {
    let encoding = match bytes.peek(4)? {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            return Err(Error::input(format!("{} is UTF-32; save it as UTF-8", bytes.name)));
        }
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0] => encoding_rs::UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255] => encoding_rs::UTF_16BE,
        _ => match settings.encoding {
            Some(named) if named != encoding_rs::UTF_8 => named,
            _ => return Ok(bytes),
        },
    };
    bytes.through(|inner| {
        Ok(encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(inner))
    })
}

fn sample_of<'b>(bytes: &'b mut Bytes) -> Result<Sample<'b>> {
    let has_lines = |text: &[u8]| memchr::memchr2_iter(b'\n', b'\r', text).nth(3).is_some();
    let size = if has_lines(bytes.peek_lines(SAMPLE_BYTES)?) { SAMPLE_BYTES } else { LONGEST_LINE + SAMPLE_BYTES };
    // A pipe that is in no hurry to fill the sample has more to come.
    let is_whole = bytes.peek_lines(size)?.len() < size && !bytes.is_sampled_early();
    let text = bytes.peek_lines(size)?;
    Ok(Sample { bytes: text, start: if text.starts_with(UTF8_MARK) { UTF8_MARK.len() } else { 0 }, is_whole })
}

fn open_json<'a>(
    mut bytes: Bytes<'a>,
    names: Option<Vec<String>>,
    settings: &Settings,
    purpose: Purpose,
) -> Result<Opened<'a>> {
    let sample = sample_of(&mut bytes)?;
    let (mut fields, mut lines) = JsonLines::sniff(
        &settings.name,
        sample,
        names.or(settings.columns.clone()),
        &settings.conventions,
        settings.keeps_repeated_header,
        purpose,
    )?;
    if let Purpose::Result(requests) = purpose
        && !lines.are_arrays
    {
        // Spark leaves a NULL out, and so a column of nothing else. Names that are there must all be the query's.
        let found = match_names(&lines.names, requests);
        if found.iter().flatten().count() == fields.len() {
            for (request, _) in requests.iter().zip(found).filter(|(_, found)| found.is_none()) {
                fields.push(Field {
                    conventions: settings.conventions.clone(),
                    ..Field::new(request.name(), Offer::Unknown)
                });
            }
        }
    }

    let JsonLines { header_bytes, header_lines, .. } = lines;
    let has_members = !lines.are_arrays;
    let is_whole = sample.is_whole && !settings.is_prompt;
    lines.late_members = settings.late_members;
    let decoder = move |demand: &Demand| Ok(JsonDecoder::new(&lines, demand));
    let content = Content::Serial(Box::new(Records { bytes, header_bytes, header_lines, decoder }));
    Ok(Opened {
        may_lack_columns: has_members,
        has_more_columns: has_members && !is_whole,
        late_members: settings.late_members,
        ..Opened::new(&settings.name, fields, content, Encoding::JsonLines)
    })
}

fn open_documents<'a>(
    mut bytes: Bytes<'a>,
    documents: Documents,
    settings: &Settings,
    purpose: Purpose,
) -> Result<Opened<'a>> {
    let mut names = None;
    if let Some(columns) = &documents.columns {
        let listed = Vec::from_iter(columns.iter().map(|column| column.name.clone()));
        for (column, may_be_time) in columns.iter().zip(purpose.may_read_times(&listed)) {
            if may_be_time {
                require_instant(&column.name, &column.kind, column.first.as_bytes())
                    .map_err(|cause| Error::input(format!("{} {cause}", settings.name)))?;
            }
        }
        names = Some(listed);
    }
    let druid = match purpose {
        Purpose::Result(requests) => DruidRecords::recognise(sample_of(&mut bytes)?.text(), requests),
        Purpose::Stream { .. } => None,
    };
    let mut lines = bytes.through(|inner| Ok(Rewriter::new(inner, documents)))?;
    if let Some(records) = druid {
        lines = lines.through(|inner| Ok(Rewriter::new(inner, records)))?;
    }
    open_json(lines, names, settings, purpose)
}

/// `printed` is the mark of NULL in a printed table, which has been rewritten.
fn open_delimited<'a>(
    mut bytes: Bytes<'a>,
    printed: Option<NullMark>,
    settings: &Settings,
    purpose: Purpose,
) -> Result<Opened<'a>> {
    let ending = bytes.ending()?;
    let Sniffed { fields, file, notes } = delimited::sniff(sample_of(&mut bytes)?, ending, settings, printed, purpose)?;
    let dialect = file.dialect;
    // Rows are written back in the file's own dialect, unless it is a log's or a printed table's.
    let is_usual = !dialect.comments && dialect.delimiter != b' ';
    let encoding = if is_usual {
        Encoding::Delimited { dialect, header: fields.iter().any(|field| !field.name.is_empty()) }
    } else {
        Encoding::CSV
    };
    let dialect_guessed = dialect.delimiter == b'\t' && settings.tsv.is_none() && is_usual;

    let Delimited { header_bytes, header_lines, .. } = file;
    let decoder = move |demand: &Demand| Ok(DelimitedDecoder::new(&file, demand));
    let content = Content::Serial(Box::new(Records { bytes, header_bytes, header_lines, decoder }));
    Ok(Opened { notes, dialect_guessed, ..Opened::new(&settings.name, fields, content, encoding) })
}

fn open_printed<'a>(bytes: Bytes<'a>, printed: Printed, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    let null = if printed.spells_null() { NullMark::Word(b"NULL"[..].into()) } else { NullMark::Empty };
    let rewritten = bytes.through(|inner| Ok(Rewriter::new(inner, printed)))?;
    let mut opened = open_delimited(rewritten, Some(null), settings, purpose)?;
    opened.notes.push(format!(
        "{} is a printed table, in which a client may round numbers, wrap or trim text, and show NULL as empty text; \
         CSV has none of these",
        settings.name
    ));
    Ok(opened)
}

/// Whether a file begins with more control characters than text would have.
fn is_binary(sample: Sample) -> bool {
    let opening = &sample.bytes[sample.start..sample.bytes.len().min(512)];
    let controls = opening.iter().filter(|byte| matches!(byte, ..8 | 14..27)).count();
    controls > opening.len() / 16 && controls > 3
}

pub(super) fn open<'a>(bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    let name = &settings.name;
    let mut bytes = transcode(bytes, settings)?;
    let sample = sample_of(&mut bytes)?;
    if is_binary(sample) {
        return Err(Error::input(format!(
            "{name} is not in a known format, or its first bytes are damaged; give pcap, pcapng, CSV, TSV, JSON Lines, \
             Parquet or Arrow"
        )));
    }
    if sample.is_whole && sample.text().trim_ascii().is_empty() {
        let has_blank_line = sample.bytes.contains(&b'\n');
        return Ok(Opened { has_blank_line, ..Opened::new(name, Vec::new(), Content::Empty, Encoding::CSV) });
    }

    if sample.is_whole
        && matches!(purpose, Purpose::Result(_))
        && is_reply_without_table(sample.text()).map_err(|cause| Error::input(format!("{name} {cause}")))?
    {
        return open_json(Bytes::new(name, Feed::Memory(b"\n")), None, settings, purpose);
    }

    if let Some(documents) = Documents::recognise(sample.bytes, sample.start) {
        open_documents(bytes, documents, settings, purpose)
    } else if json::is_json(sample.text()) {
        open_json(bytes, None, settings, purpose)
    } else if let Some(printed) = Printed::recognise(sample.text(), matches!(purpose, Purpose::Result(_))) {
        open_printed(bytes, printed, settings, purpose)
    } else {
        open_delimited(bytes, None, settings, purpose)
    }
}
