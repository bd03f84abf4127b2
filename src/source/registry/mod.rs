//! The list of sources. This is the only code that tells a source by its scheme or by its first bytes.
//!
//! A new source is a folder beside this one, and a line in [`SCHEMES`] or in [`FORMATS`].

mod entries;
mod refusals;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use self::entries::{TOPIC, open_arrow, open_capture, open_ipfix, open_object, open_parquet, starts_as_ipfix};
use self::refusals::{foreign_format, unsupported_scheme};
use super::bytes::{Bytes, Feed};
use super::columns::Purpose;
use super::live::LiveKind;
use super::net::{Location, OBJECT_SCHEMES};
use super::opened::Opened;
use super::server::{self, Driver, Server};
use super::settings::Settings;
use super::{avro, capture, card, flows, text};
use crate::error::{Error, Result};

/// What stands behind a scheme.
#[derive(Clone, Copy)]
enum Access {
    /// A file, whose content tells its format. The function gives its bytes, as a stream or by range.
    Stored(fn(&Path) -> io::Result<Feed<'static>>),
    /// A database, which answers SQL. If a URL names a slot, it stands for the log of a table instead.
    Server(Driver, Option<&'static LiveKind>),
    /// A source that goes on until it is stopped.
    Live(&'static LiveKind),
}

const SCHEMES: &[(&[&str], Access)] = &[
    (&["postgres", "postgresql"], Access::Server(server::POSTGRES, Some(&server::LOG))),
    (&["clickhouse", "clickhouses"], Access::Server(server::CLICKHOUSE, None)),
    (&["mysql", "mariadb"], Access::Server(server::MYSQL, None)),
    (OBJECT_SCHEMES, Access::Stored(open_object)),
    (&["flows"], Access::Live(&flows::PORT)),
    (&["kafka"], Access::Live(&TOPIC)),
];

/// What stands behind a path that is no URL.
const LOCAL: Access = Access::Stored(|path| Feed::of_file(Arc::new(File::open(path)?)));

struct Format {
    /// Looks at the first bytes. It asks for few, since a pipe may be slow to give more.
    recognise: fn(&mut Bytes) -> Result<bool>,
    open: for<'a> fn(Bytes<'a>, &Settings, Purpose) -> Result<Opened<'a>>,
}

/// Whatever is none of these is taken for text, which has no mark of its own.
const FORMATS: &[Format] = &[
    Format { recognise: starts_as_ipfix, open: open_ipfix },
    Format { recognise: |bytes| Ok(capture::is_capture(bytes.peek(8)?)), open: open_capture },
    Format {
        recognise: |bytes| Ok(bytes.peek(8)?.starts_with(avro::MAGIC)),
        open: |bytes, settings, _| avro::open(bytes, settings),
    },
    Format {
        recognise: |bytes| Ok(matches!(bytes.peek(8)?, [b'P', b'A', b'R', b'1', ..0x20, ..])),
        open: open_parquet,
    },
    Format {
        recognise: |bytes| Ok(matches!(bytes.peek(8)?, b"ARROW1\0\0" | [0xff, 0xff, 0xff, 0xff, ..])),
        open: open_arrow,
    },
];

fn access_to(url: &Location) -> Option<Access> {
    match SCHEMES.iter().find(|(names, _)| names.contains(&url.scheme.as_str()))? {
        (_, Access::Server(_, Some(log))) if url.parameter("slot").is_some() => Some(Access::Live(log)),
        (_, access) => Some(*access),
    }
}

/// The server that `name` is the URL of, if it is one.
pub(super) fn server_at(name: &str) -> Option<Server> {
    let url = Location::parse(name)?;
    match access_to(&url)? {
        Access::Server(driver, _) => Some(Server::at(url, driver)),
        _ => None,
    }
}

/// The kind of a live source. A name that is no URL is that of a card.
pub(super) fn live_kind(name: &str) -> Result<&'static LiveKind> {
    let Some(url) = Location::parse(name) else { return Ok(&card::CARD) };
    match access_to(&url) {
        Some(Access::Live(kind)) => Ok(kind),
        _ => Err(Error::usage(format!(
            "{} is no live source; give an interface, a flows:// or kafka:// URL, or a postgres:// URL with a slot",
            url.shown()
        ))),
    }
}

/// The URL that a path is, unless it is a file of this machine, which may have `://` in its path too.
pub(super) fn url_of(path: &Path) -> Option<Location> {
    path.to_str().and_then(Location::parse).filter(|url| !url.scheme.contains('/') && !path.exists())
}

/// The bytes at a path or a URL. Messages call it `name`.
pub(super) fn open_stored(path: &Path, name: &str) -> Result<Feed<'static>> {
    let url = url_of(path);
    let access = match &url {
        Some(url) => access_to(url).ok_or_else(|| unsupported_scheme(url))?,
        None => LOCAL,
    };
    let shown = url.unwrap_or_default().shown();
    match access {
        Access::Stored(open) => open(path).map_err(|cause| Error::io(format_args!("read {name}"), cause)),
        Access::Server(..) => Err(Error::usage(format!("{shown} is a server; give a file"))),
        Access::Live(kind) if kind.traits.has_slot => Err(Error::usage(format!(
            "{shown} names a slot; give it alone to `seal --changes postgres`, or leave that out"
        ))),
        Access::Live(_) => {
            Err(Error::usage(format!("{shown} goes on for ever; give it alone to seal, sketch, export or monitor")))
        }
    }
}

/// Opens bytes, which are out of any compression, as the format that their start shows.
pub(super) fn open_by_content<'a>(mut bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    for format in FORMATS {
        if (format.recognise)(&mut bytes)? {
            return (format.open)(bytes, settings, purpose);
        }
    }
    if let Some(what) = foreign_format(bytes.peek(8)?) {
        return Err(Error::input(format!("{} is {what}", settings.name)));
    }
    text::open(bytes, settings, purpose)
}
