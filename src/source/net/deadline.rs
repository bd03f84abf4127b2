//! Waiting for another machine or program, for a limited time and only until the user says to stop.
//!
//! Every wait is cut into ticks. Between two ticks, the waiting thread looks at the clock and asks whether it has been
//! interrupted. A call that can only block runs on a thread of its own, which is left behind if the wait ends first.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

/// Without a limit on the whole exchange, this is how long the other side may say nothing.
pub(crate) const LONGEST_SILENCE: Duration = Duration::from_secs(3600);
pub(crate) const TICK: Duration = Duration::from_millis(50);
const PIECE_BYTES: usize = 256 << 10;

/// Says whether the user wants to stop. It is asked on the thread that waits.
pub(crate) type Interrupt = Arc<dyn Fn() -> bool + Send + Sync>;

/// When one exchange is given up.
#[derive(Clone)]
pub(crate) struct Deadline {
    started: Instant,
    limit: Option<Duration>,
    interrupt: Option<Interrupt>,
    /// What to do about a wait that ran out.
    remedy: &'static str,
}

/// Whether a deadline or an interruption ended a wait.
#[cfg(feature = "servers")]
pub(crate) fn is_given_up(cause: &io::Error) -> bool {
    cause.get_ref().is_some_and(|inner| inner.is::<GivenUp>())
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct GivenUp(String);

impl Deadline {
    /// The exchange may take `limit` from now on.
    pub fn new(limit: Option<Duration>, interrupt: Option<Interrupt>, remedy: &'static str) -> Self {
        Self { started: Instant::now(), limit, interrupt, remedy }
    }

    /// The deadline of one step of the exchange, which may take `limit` from now on, unless the whole ends sooner.
    #[cfg(feature = "servers")]
    pub fn for_step(&self, limit: Duration, remedy: &'static str) -> Self {
        if self.limit.is_some_and(|whole| whole.saturating_sub(self.started.elapsed()) <= limit) {
            return self.clone();
        }
        Self::new(Some(limit), self.interrupt.clone(), remedy)
    }

    fn check(&self, silence: Duration) -> Result<(), GivenUp> {
        if self.interrupt.as_ref().is_some_and(|is_interrupted| is_interrupted()) {
            return Err(GivenUp("the wait for it was interrupted".into()));
        }
        match self.limit {
            Some(limit) if self.started.elapsed() >= limit => {
                Err(GivenUp(format!("timed out, with no whole answer in {limit:?}; {}", self.remedy)))
            }
            None if silence >= LONGEST_SILENCE => {
                Err(GivenUp(format!("timed out, with nothing heard for an hour; {}", self.remedy)))
            }
            _ => Ok(()),
        }
    }

    /// Calls `attempt` until it gives a value. Each call may block for the time that it is given.
    pub fn wait<T>(&self, mut attempt: impl FnMut(Duration) -> Option<T>) -> io::Result<T> {
        let began = Instant::now();
        loop {
            self.check(began.elapsed()).map_err(io::Error::other)?;
            if let Some(value) = attempt(TICK) {
                return Ok(value);
            }
        }
    }

    fn receive<T>(&self, receiver: &Receiver<T>) -> io::Result<T> {
        self.wait(|tick| match receiver.recv_timeout(tick) {
            Ok(value) => Some(Ok(value)),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(io::Error::other("the reply was cut short; ask again"))),
        })?
    }

    /// Waits for a blocking call, which should have a limit of its own so that its thread ends some day.
    pub fn run<T: Send + 'static>(&self, call: impl FnOnce() -> T + Send + 'static) -> io::Result<T> {
        let (sender, receiver) = sync_channel(1);
        std::thread::Builder::new().spawn(move || drop(sender.send(call())))?;
        self.receive(&receiver)
    }

    /// Waits for a future.
    #[cfg(any(feature = "servers", feature = "nats"))]
    pub fn block_on<T>(&self, runtime: &tokio::runtime::Runtime, future: impl Future<Output = T>) -> io::Result<T> {
        let mut future = std::pin::pin!(future);
        self.wait(|tick| runtime.block_on(async { tokio::time::timeout(tick, &mut future).await.ok() }))
    }

    /// The same bytes, but no read of them outlasts this deadline.
    pub fn reader(&self, mut blocking: impl Read + Send + 'static) -> io::Result<TimedReader> {
        let (sender, pieces) = sync_channel(4);
        std::thread::Builder::new().spawn(move || {
            let mut buffer = vec![0; PIECE_BYTES];
            loop {
                let piece = match blocking.read(&mut buffer) {
                    Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                let has_more = piece.as_ref().is_ok_and(|bytes| !bytes.is_empty());
                if sender.send(piece).is_err() || !has_more {
                    return;
                }
            }
        })?;
        Ok(TimedReader { deadline: self.clone(), pieces, piece: Cursor::default(), has_ended: false })
    }
}

/// The bytes that another thread reads.
pub(crate) struct TimedReader {
    deadline: Deadline,
    /// An empty piece is the end.
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for TimedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.piece.position() == self.piece.get_ref().len() as u64;
        if is_used_up && !self.has_ended {
            let piece = self.deadline.receive(&self.pieces)??;
            self.has_ended = piece.is_empty();
            self.piece = Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_ends_only_an_exchange_that_has_no_limit_of_its_own() {
        let unlimited = Deadline::new(None, None, "wait longer");
        assert!(unlimited.check(LONGEST_SILENCE / 2).is_ok());
        assert!(unlimited.check(LONGEST_SILENCE).unwrap_err().to_string().ends_with("for an hour; wait longer"));
        assert!(Deadline::new(Some(3 * LONGEST_SILENCE), None, "").check(2 * LONGEST_SILENCE).is_ok());
    }

    #[test]
    fn bytes_that_never_end_do_not_hold_off_the_limit() {
        let deadline = Deadline::new(Some(Duration::from_millis(20)), None, "");
        let failure = io::copy(&mut deadline.reader(io::repeat(0)).unwrap(), &mut io::sink()).unwrap_err();
        assert!(failure.to_string().contains("no whole answer in 20ms"), "{failure}");
    }
}
