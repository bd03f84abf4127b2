//! A seal that another process is still saving, with the commits that a check needs of it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::seal::{FollowedSeal, Seal};
use crate::store::{Positions, Recent};
use crate::verify::audit::FileVersion;

pub(super) struct Following {
    followed: FollowedSeal,
    version: Option<FileVersion>,
    /// The seal's own, and those that it has forgotten since the replica was last asked.
    pub recent: Recent,
    /// Past this size, the seal is left as it is.
    most_bytes: usize,
}

impl Following {
    pub fn new(seal: &Seal, most_bytes: usize) -> Self {
        let recent = seal.body.provenance.recent.clone().unwrap_or_default();
        Self { followed: FollowedSeal { seal: seal.clone(), chain: None }, version: None, recent, most_bytes }
    }

    pub fn seal(&self) -> &Seal {
        &self.followed.seal
    }

    /// Where the seal stands.
    pub fn positions(&self) -> Positions {
        Positions::of(&self.seal().body.provenance.position.clone().unwrap_or_default())
    }

    pub fn name_of(&self, state: u64) -> String {
        self.positions().at_state(&self.recent, state).to_string()
    }

    /// Whether later saves may be seen.
    pub fn may_advance(&self) -> bool {
        self.recent.is_running && self.seal().path.is_some() && self.recent.bytes() <= self.most_bytes
    }

    /// Takes the newest save.
    pub fn advance(&mut self) -> Result<()> {
        let (true, Some(path)) = (self.may_advance(), self.seal().path.clone()) else { return Ok(()) };
        let version = FileVersion::of(&path);
        if version.is_some() && version == self.version {
            return Ok(());
        }
        self.version = version;
        let earlier = FollowedSeal { seal: self.seal().clone(), chain: self.followed.chain.take() };
        let later = earlier.reload(&path)?;
        let provenance = &later.seal.body.provenance;
        let (true, Some(mut recent)) =
            (provenance.parts == self.seal().body.provenance.parts, provenance.recent.clone())
        else {
            return Err(Error::new(
                ErrorKind::Undecided,
                "undecided: another seal has taken this one's place; check again",
            ));
        };
        recent.reach_back(&self.recent);
        self.recent = recent;
        self.followed = later;
        Ok(())
    }

    /// Forgets what only an earlier reading needed, and takes the newest save.
    pub fn start_afresh(&mut self) -> Result<()> {
        self.recent = self.seal().body.provenance.recent.clone().unwrap_or_default();
        self.advance()
    }

    /// Goes on taking saves during some work, which may last longer than the seal keeps its commits.
    pub fn during<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        const INTERVAL: Duration = Duration::from_secs(2);
        let (is_working, working) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let follow = move || {
                while working.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    self.advance()?;
                }
                self.advance()
            };
            let thread = std::thread::Builder::new().spawn_scoped(scope, follow);
            let thread = thread.map_err(|cause| Error::io("start a thread", cause))?;
            let outcome = work();
            drop(is_working);
            thread.join().map_err(|panic| Error::from_panic(&panic))??;
            outcome
        })
    }
}
