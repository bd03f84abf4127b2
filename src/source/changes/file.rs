//! Opening a file of a connector's events.

use super::decoder::{EventDecoder, EventLog};
use super::sample::Sampled;
use crate::column::{Field, Offer, Typing};
use crate::error::{Error, Result, quoted};
use crate::source::avro;
use crate::source::bytes::Bytes;
use crate::source::chunks::Records;
use crate::source::columns::Purpose;
use crate::source::encoding::{Connector, Encoding};
use crate::source::opened::{Content, Opened};
use crate::source::reader::Demand;
use crate::source::settings::{LateMembers, Settings};
use crate::source::text::{SAMPLE_BYTES, transcode};

/// Schemas and other tables take room, so the sample grows until it has so many rows, or so many bytes.
const FEWEST_ROWS: usize = 200;
const MOST_SAMPLE_BYTES: usize = 64 << 20;

struct Sample {
    events: Sampled,
    /// The table that is followed, where the user or the query names one.
    table: Option<String>,
    /// Whether it is all of the file.
    is_whole: bool,
}

fn sample_of(bytes: &mut Bytes, connector: Connector, wanted: Option<&str>, words: &[String]) -> Result<Sample> {
    let mut size = SAMPLE_BYTES;
    loop {
        let is_whole = bytes.peek_lines(size)?.len() < size && !bytes.is_sampled_early();
        let text = bytes.peek_lines(size)?;
        let lines = if is_whole { text } else { &text[..memchr::memrchr(b'\n', text).unwrap_or(0)] };
        let mut events = Sampled::of(connector, lines, wanted);
        let table = wanted.map(String::from).or_else(|| events.choose_table(words));
        if text.len() < size || events.is_enough(FEWEST_ROWS) || size >= MOST_SAMPLE_BYTES {
            return Ok(Sample { events, table, is_whole });
        }
        size *= 4;
    }
}

/// `bytes` are out of any compression. `wanted` is the table that the user has named.
pub(crate) fn open<'a>(
    mut bytes: Bytes<'a>,
    connector: Connector,
    wanted: Option<&str>,
    settings: &Settings,
    purpose: Purpose,
) -> Result<Opened<'a>> {
    let name = &settings.name;
    let (mut bytes, of_avro) = if bytes.peek(avro::MAGIC.len())? == avro::MAGIC {
        avro::as_json_lines(bytes)?
    } else {
        (transcode(bytes, settings)?, Vec::new())
    };
    let words = if let Purpose::Stream { words, .. } = purpose { words.in_order() } else { &[] };
    let Sample { events, table, is_whole } = sample_of(&mut bytes, connector, wanted, words)?;
    let mut fields = events.fields(name, &of_avro, &settings.conventions, purpose)?;
    // A quiet part of a log may have only another table's events.
    if let (true, None, Some(own)) = (settings.log.has_base, &table, events.first_table()) {
        return Err(Error::input(format!(
            "{name} has the events of {}, which the query does not name; name the base's table, as in --changes {}:TABLE",
            quoted(own),
            connector.name()
        )));
    }
    for named in settings.columns.iter().flatten() {
        if fields.iter().all(|field| field.name != *named) {
            fields.push(Field { typing: Typing::Guessed, ..Field::new(named, Offer::Unknown) });
        }
    }
    if fields.is_empty() && !is_whole {
        let limit = MOST_SAMPLE_BYTES >> 20;
        return Err(Error::input(format!(
            "{name} has no row of the table in its first {limit} MiB; check the table's name, or give --columns"
        )));
    }

    let names = fields.iter().map(|field| field.name.clone()).collect();
    let may_have_more = settings.late_members == LateMembers::Ignore;
    let log = EventLog { connector, table, names, may_have_more };
    let decoder = move |demand: &Demand| Ok(EventDecoder::new(&log, demand));
    let content = Content::Serial(Box::new(Records { bytes, header_bytes: 0, header_lines: 0, decoder }));
    Ok(Opened {
        may_lack_columns: true,
        // The decoder is asked for every column, so that it can tell the ledger which ones the rows lack.
        has_more_columns: true,
        late_members: settings.late_members,
        ..Opened::new(name, fields, content, Encoding::JsonLines)
    })
}
