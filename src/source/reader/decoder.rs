//! What a format must do for pieces of one file to be decoded on many threads.

use super::account::Account;
use crate::column::{Batch, Tally};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Decoded {
    /// The length of the whole records at the start of the bytes.
    pub consumed: usize,
    pub lines: u64,
    pub tally: Tally,
}

/// Bad input, placed within the bytes that were given.
#[derive(Debug)]
pub(crate) enum Fault {
    AtOffset(usize, String),
    /// The line counts from 0. The text goes on from "line N", as in ", column 2: …" or ": …".
    OnLine(u64, String),
}

pub(crate) trait Decoder: Clone + Send {
    /// What earlier records tell about later ones.
    type State: Clone + Default + PartialEq + Send + Sync;

    /// Where a record probably starts in bytes cut from the middle of a file. A wrong guess costs time only.
    fn guess(&self, bytes: &[u8], state: &Self::State) -> Option<usize>;

    /// Fills `batch` from the whole records at the start of `bytes`. With `at_end` no more bytes follow,
    /// and any that are left over are a last record that was cut short.
    fn decode(
        &mut self,
        bytes: &[u8],
        at_end: bool,
        state: &mut Self::State,
        batch: &mut Batch,
    ) -> Result<Decoded, Fault>;

    /// Adds what any of its clones has met beside rows.
    fn report(&self, _file: &str, _account: &mut Account) {}
}
