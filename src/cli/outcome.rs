//! What a command returns.

/// Why a command could not do or decide its job.
pub enum Failure {
    Library(flowseal::Error),
    Other(String),
    /// The command has said why already.
    Reported,
}

impl Failure {
    pub fn other(message: impl Into<String>) -> Self {
        Self::Other(message.into())
    }
}

impl From<flowseal::Error> for Failure {
    fn from(error: flowseal::Error) -> Self {
        Self::Library(error)
    }
}

/// `Ok(false)` means that a result is wrong.
pub type Outcome<T = bool> = Result<T, Failure>;
