//! Delimited text, printed tables and JSON.

mod declared;
mod delimited;
mod documents;
mod furniture;
mod json;
mod json_decoder;
mod json_paths;
mod json_scanner;
mod other_members;
mod printed;
mod rewriter;
mod sample;
mod served;
mod sniff;
mod tokenizer;
mod trial;

#[cfg(feature = "servers")]
pub(super) use declared::is_utc;
use declared::require_instant;
pub(crate) use delimited::DelimitedDecoder;
use documents::Documents;
pub(crate) use json::JsonLines;
pub(crate) use json_decoder::JsonDecoder;
pub(crate) use other_members::OtherMember;
use printed::Printed;
use rewriter::Rewriter;
pub(crate) use sample::MOST_COLUMNS;
use sample::{LONGEST_LINE, SAMPLE_BYTES, Sample, UTF8_MARK};
pub(super) use served::open_served;
#[cfg(feature = "servers")]
pub(super) use served::unescaped;

use super::{Bytes, Content, Opened, Purpose};
use crate::column::{Field, NullMark, Offer};
use crate::error::{Error, Result};
use crate::source::chunks::Records;
use crate::source::columns::match_names;
use crate::source::encoding::Encoding;
use crate::source::reader::Demand;
use crate::source::settings::Settings;

fn transcode<'a>(mut bytes: Bytes<'a>, settings: &Settings) -> Result<Bytes<'a>> {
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
    let (mut fields, mut lines) =
        JsonLines::sniff(&settings.name, sample, names.or(settings.columns.clone()), &settings.habits, purpose)?;
    if let (Purpose::Result(requests), false) = (purpose, lines.are_arrays) {
        // Spark leaves a NULL out, and so a column of nothing else. Names that are there must all be the query's.
        let found = match_names(&lines.names, requests);
        let is_subset = found.iter().flatten().count() == fields.len();
        let absent = requests.iter().zip(found).filter(|(_, found)| is_subset && found.is_none());
        fields.extend(absent.map(|(request, _)| Field {
            habits: settings.habits.clone(),
            ..Field::new(request.name(), Offer::Unknown)
        }));
    }
    let (start, has_members, is_whole) = (lines.start, !lines.are_arrays, sample.is_whole && !settings.is_prompt);
    lines.late_members = settings.late_members;
    let decoder = move |demand: &Demand| Ok(JsonDecoder::new(&lines, demand));
    let content = Content::Serial(Box::new(Records { bytes, header_bytes: start.0, header_lines: start.1, decoder }));
    Ok(Opened {
        may_lack_columns: has_members,
        has_more_columns: has_members && !is_whole,
        late_members: settings.late_members,
        ..Opened::new(&settings.name, fields, content, Encoding::JsonLines)
    })
}

pub(super) fn open<'a>(bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    let (mut bytes, name) = (transcode(bytes, settings)?, &settings.name);
    let sample = sample_of(&mut bytes)?;
    let text = sample.bytes;
    let opening = &text[sample.start..text.len().min(512)];
    let controls = opening.iter().filter(|byte| matches!(byte, ..8 | 14..27)).count();
    if controls > opening.len() / 16 && controls > 3 {
        return Err(Error::input(format!(
            "{name} is not in a known format, or its first bytes are damaged; give pcap, pcapng, CSV, TSV, JSON Lines, Parquet or Arrow"
        )));
    }
    if sample.is_whole && text[sample.start..].trim_ascii().is_empty() {
        return Ok(Opened {
            has_blank_line: text.contains(&b'\n'),
            ..Opened::new(name, Vec::new(), Content::Empty, Encoding::CSV)
        });
    }
    if let Some(mut documents) = Documents::recognise(text, sample.start) {
        let names = documents.names.take();
        let listed = names.as_deref().unwrap_or_default();
        let are_times = purpose.may_read_times(listed);
        for (at, (kind, first)) in documents.types.iter().enumerate().filter(|own| are_times[own.0]) {
            require_instant(&listed[at], kind, first.as_bytes())
                .map_err(|cause| Error::input(format!("{name} {cause}")))?;
        }
        return open_json(bytes.through(|inner| Ok(Rewriter::new(inner, documents)))?, names, settings, purpose);
    }
    if json::is_json(&text[sample.start..]) {
        return open_json(bytes, None, settings, purpose);
    }
    let mut printed_null = None;
    if let Some(printed) = Printed::recognise(&text[sample.start..], matches!(purpose, Purpose::Result(_))) {
        printed_null = Some(if printed.spells_null { NullMark::Word(b"NULL"[..].into()) } else { NullMark::Empty });
        bytes = bytes.through(|inner| Ok(Rewriter::new(inner, printed)))?;
    }
    let caution = printed_null.is_some().then(|| format!("{name} is a printed table, in which a client may round numbers, wrap or trim text, and show NULL as empty text; CSV has none of these"));
    let (fields, delimited, mut notes) = sniff::sniff(sample_of(&mut bytes)?, settings, printed_null, purpose)?;
    notes.extend(caution);
    let (dialect, start) = (delimited.dialect, (delimited.start, delimited.lines_before));
    let is_usual = !dialect.comments && dialect.delimiter != b' ';
    let encoding = if is_usual {
        Encoding::Delimited { dialect, header: fields.iter().any(|field| !field.name.is_empty()) }
    } else {
        Encoding::CSV
    };
    let decoder = move |demand: &Demand| Ok(DelimitedDecoder::new(&delimited, demand));
    let dialect_guessed = dialect.delimiter == b'\t' && settings.tsv.is_none() && is_usual;
    Ok(Opened {
        notes,
        dialect_guessed,
        ..Opened::new(
            name,
            fields,
            Content::Serial(Box::new(Records { bytes, header_bytes: start.0, header_lines: start.1, decoder })),
            encoding,
        )
    })
}
