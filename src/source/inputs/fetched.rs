//! A server's whole reply, which is kept in memory unless it is long.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use super::builder::{Input, Place};
use super::replay::Replay;
use crate::error::{Error, Result};
use crate::query::Dialect;
use crate::source::bytes::spool;
use crate::source::columns::Declared;
use crate::source::server::Server;
use crate::source::settings::Settings;

const MOST_BYTES_IN_MEMORY: u64 = 64 << 20;

enum Body {
    Held(Vec<u8>),
    Spooled(Arc<File>),
}

pub(crate) struct Fetched {
    columns: Vec<(String, Declared)>,
    body: Body,
}

impl Server {
    /// It must have a URL.
    pub fn fetch(&self, sql: &str) -> Result<Fetched> {
        let mut reply = self.ask(Dialect::Neutral, &|_, _| Ok(sql.into()))?;
        let mut start = Vec::new();
        let read = reply.body.by_ref().take(MOST_BYTES_IN_MEMORY).read_to_end(&mut start);
        let length = read.map_err(|cause| Error::io(format_args!("read {}", self.name()), cause))?;
        let body = match length as u64 {
            MOST_BYTES_IN_MEMORY => Body::Spooled(spool(start.as_slice().chain(reply.body), &self.name())?),
            _ => Body::Held(start),
        };
        Ok(Fetched { columns: reply.columns.unwrap_or_default(), body })
    }
}

impl Fetched {
    pub fn declared(&self, column: &str) -> Option<&Declared> {
        self.columns.iter().find(|(name, _)| name == column).map(|(_, declared)| declared)
    }

    /// Its rows, read as those of the input that it came from.
    pub fn replay(&self, asked: &Input) -> Replay<'_> {
        let place = match &self.body {
            Body::Held(bytes) => Place::Memory(bytes),
            Body::Spooled(file) => Place::Spooled(file.clone()),
        };
        Replay::of_one(place, Settings { declared: Some(self.columns.clone()), ..asked.settings.clone() })
    }
}
