//! The client of a build without the `nats` feature. It refuses to log in, so none ever exists.

use super::broker::Broker;
use crate::error::{Error, Result};

pub(super) enum Client {}

impl Client {
    pub fn log_in(_: &Broker) -> Result<Self> {
        Err(Error::usage("this flowseal cannot reach a NATS server; build it with its `nats` feature"))
    }

    pub fn subscribe(&self, _: &Broker, _: String, _: impl Fn(Vec<u8>) -> bool) -> Result<()> {
        match *self {}
    }

    pub fn max_payload(&self) -> usize {
        match *self {}
    }

    pub fn publish(&self, _: String, _: Vec<u8>) {
        match *self {}
    }

    pub fn flush(&self) {
        match *self {}
    }

    pub fn was_refused(&self, _: &str) -> bool {
        match *self {}
    }
}
