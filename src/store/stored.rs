//! What seals and sketches share as files.

use std::collections::BTreeSet;
use std::path::Path;

use super::Key;
use super::envelope::{read_file, wrap_newest};
use super::kind::{FileKind, Flags, is_live};
use super::origin::feeds::Feeds;
use super::origin::guessed_rates::GuessedRates;
use super::origin::log::LogOrigin;
use super::origin::recent::Recent;
use super::origin::repeats::Repeats;
use super::origin::totals_rows::TotalsRows;
use super::position::Position;
use super::random::random_bytes;
use crate::column::Tally;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::sections::Sections;

/// How far a file of forwarded rows reached when its seal was saved.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Extent {
    pub length: u64,
    /// Of its columns' names and its last bytes.
    pub digest: [u8; 32],
}

/// The runs that went into a file, and what they saw beside their rows. `stored/provenance.rs` has its sections.
#[derive(Clone, Default)]
pub(crate) struct Provenance {
    /// A random name for each run.
    pub parts: BTreeSet<[u8; 16]>,
    pub tally: Tally,
    pub warnings: Vec<String>,
    /// The live sources of a seal with periods.
    pub feeds: Feeds,
    /// Where a resumable source stands.
    pub position: Option<Position>,
    /// What a flow port knows of its exporters, as `source/flows/memory.rs` encodes it.
    pub exporters: Option<Vec<u8>>,
    /// Whether what it lost were the records of flow exports or of a topic, and not packets.
    pub lost_records: bool,
    /// Where a seal's flow records have a guess for their sampling rate.
    pub guessed_rates: GuessedRates,
    pub totals_rows: TotalsRows,
    /// `None` unless some of the rows came from a change log.
    pub log: Option<LogOrigin>,
    /// What was assumed of the input, and could explain why a result differs. Each follows the word "but".
    pub doubts: Vec<String>,
    /// What a later run needs in order to know an event that comes again.
    pub repeats: Option<Repeats>,
    /// The last commits of a log that is followed.
    pub recent: Option<Recent>,
    /// Where the rows were forwarded to a file that grows.
    pub forwarded: Option<Extent>,
    /// Whether some rows cannot be read again: they came from a live source, or from a pipe that did not end. It is
    /// stored in the header.
    pub is_live: bool,
}

impl Provenance {
    /// Of one new run.
    pub fn new(tally: Tally, warnings: Vec<String>) -> Result<Self> {
        Ok(Self { parts: [random_bytes()?].into(), tally, warnings, ..Self::default() })
    }

    /// Makes the file of a seal or a sketch that has this provenance.
    pub fn wrap(&self, key: &Key, kind: FileKind, sections: &Sections) -> Result<Vec<u8>> {
        wrap_newest(key, kind, Flags { is_live: self.is_live, is_chain: false }, &sections.encode()?)
    }

    /// Learns from the file that it was read from whether it is live. Before format 3, only the contents could show
    /// that, and `has_signs` is what the rest of them show.
    pub fn note_origin(&mut self, file: &[u8], has_signs: bool) {
        self.is_live = is_live(file) || self.position.is_some() || has_signs;
    }

    pub fn rename(&mut self) -> Result<()> {
        self.parts = [random_bytes()?].into();
        Ok(())
    }

    pub fn add(&mut self, other: &Self) -> Result<()> {
        if !self.parts.is_disjoint(&other.parts) {
            let message = "the same part is in two of the files, and would count twice; give each part once";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        if let Some(theirs) = &other.position {
            let mut sum = theirs.clone();
            if let Some(ours) = &self.position {
                sum = ours.clone();
                sum.add(theirs)?;
            }
            self.position = Some(sum);
        }
        let sum_of_logs = LogOrigin::of_sum(self.log.as_ref(), other.log.as_ref())?;
        let mut doubts = other.doubts.clone();
        // No later event can settle a doubt of one part.
        for log in self.log.iter().chain(&other.log) {
            doubts.extend_from_slice(&log.open_doubts);
        }
        self.log = sum_of_logs;
        self.repeats = Repeats::of_sum(self.repeats.take(), other.repeats.as_ref(), &mut doubts);
        self.doubt(&doubts);
        // A sum follows no log.
        self.recent = None;
        if let Some(position) = &mut self.position {
            position.slot = None;
        }
        self.parts.extend(&other.parts);
        self.feeds.add(&other.feeds);
        self.exporters = None;
        if let Some(guess) = self.guessed_rates.add(&other.guessed_rates).first() {
            self.warn_once(vec![format!(
                "one part took the sampling rate {}, and another has a rate from that exporter, so the time of those \
                 records is undecided; seal the files in one run",
                guess.rate
            )]);
        }
        self.totals_rows.add(&other.totals_rows);
        self.is_live |= other.is_live;
        self.lost_records |= other.lost_records;
        self.tally.add(&other.tally);
        self.warn(other.warnings.iter().cloned());
        Ok(())
    }

    /// One doubt is enough to leave a verdict undecided, so only the first few are kept.
    pub fn doubt(&mut self, doubts: &[String]) {
        const MOST: usize = 8;
        for doubt in doubts {
            if self.doubts.len() < MOST && !self.doubts.contains(doubt) {
                self.doubts.push(doubt.clone());
            }
        }
    }

    /// The first of the doubts, with those that later events may settle.
    pub fn first_doubt(&self) -> Option<&String> {
        let open = self.log.iter().flat_map(|log| &log.open_doubts);
        open.chain(&self.doubts).next()
    }

    /// For a source that may say much the same at each mark. Figures do not set two warnings apart.
    pub fn warn_once(&mut self, warnings: Vec<String>) {
        let gist = |warning: &String| warning.replace(|c: char| c.is_ascii_digit() || c == ',', "");
        for warning in warnings {
            if self.warnings.iter().all(|old| gist(old) != gist(&warning)) {
                self.warn([warning]);
            }
        }
    }

    /// Only the first are kept, so that merging cannot grow a file without end.
    pub fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        const MOST: usize = 100;
        self.warnings.extend(warnings);
        if self.warnings.len() > MOST {
            self.warnings.truncate(MOST);
            self.warnings.push("there are more warnings; inspect the parts".into());
        }
    }
}

pub(crate) trait Stored: Sized {
    fn key(&self) -> &Key;
    fn provenance(&self) -> &Provenance;
    fn provenance_mut(&mut self) -> &mut Provenance;
    fn rows(&self) -> u64;
    fn decode(bytes: &[u8], key: &Key) -> Result<Self>;
    fn encode(&self) -> Result<Vec<u8>>;
    /// Whether the two were made alike, so that they can be added.
    fn require_alike(&self, other: &Self) -> Result<()>;

    /// Whether `earlier` is a merge of parts that all went into this one too, as when a merge is run again.
    fn renews(&self, earlier: &Self) -> bool {
        let parts = &earlier.provenance().parts;
        parts.len() > 1 && parts.is_subset(&self.provenance().parts) && earlier.rows() <= self.rows()
    }

    fn read(path: &Path, key: &Key) -> Result<Self> {
        Self::decode(&read_file(path)?, key).map_err(|error| error.at(printable(&path.to_string_lossy())))
    }
}
