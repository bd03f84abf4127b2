//! What the coordinator knows of one site. A seat belongs to a name, and the latest process to say hello has it.

use crate::monitor::message::Stamp;

#[derive(Default)]
pub(super) struct Seat {
    pub name: String,
    /// The stamp of its latest message, while it is present.
    pub heard: Option<Stamp>,
    /// The count in the stamp of its last welcome.
    pub welcomed: u64,
    /// The count in the stamp of the last beacon that it answered.
    pub alive: u64,
    /// Whether it has taken part in a round over everything since it came.
    pub is_in_answer: bool,
    /// When it will have counted for a whole window.
    pub warm_at: u64,
    /// The session that it took the seat from.
    ousted: [u8; 8],
}

impl Seat {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub fn is_present(&self) -> bool {
        self.heard.is_some()
    }

    pub fn is_held_by(&self, session: [u8; 8]) -> bool {
        self.heard.is_some_and(|heard| heard.session == session)
    }

    /// Whether a later process, which is still present, has taken the seat from this session.
    pub fn was_taken_from(&self, session: [u8; 8]) -> bool {
        self.ousted == session && self.is_present()
    }

    /// Gives the seat to the sender of `hello`.
    pub fn occupy(&mut self, hello: Stamp, welcome: Stamp, warm_at: u64) {
        if let Some(earlier) = self.heard
            && earlier.session != hello.session
        {
            self.ousted = earlier.session;
        }
        self.heard = Some(hello);
        self.welcomed = welcome.count;
        self.alive = welcome.count;
        self.is_in_answer = false;
        self.warm_at = warm_at;
    }

    pub fn vacate(&mut self) {
        self.heard = None;
        self.is_in_answer = false;
    }
}
