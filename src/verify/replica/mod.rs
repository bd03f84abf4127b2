//! Checking a replica that is still being written, against a seal that follows the table's log.
//!
//! A replica lags, so it is right if it is the table in any state of the last `lag` (`states`). Whichever state is
//! found, the verdict is the usual one against the seal of just that state, and its bound grows by the states tried.
//!
//! A replica that equals none may only be slow. It is wrong in two cases:
//!
//! - It says how far it has applied the log, and equals no state from there on (`applied`).
//! - Some groups equal none of their own versions in that time (`versions`), and stay wrong in the same way while
//!   the replica takes on later changes (`evidence`).
//!
//! `running` reads the replica until one of these holds, while `following` keeps the seal up to date. `stopped` has
//! the checks that read it once, and `routing` chooses between them.

mod applied;
mod evidence;
mod following;
mod inquiry;
mod routing;
mod running;
mod states;
mod stopped;
mod subject;
mod versions;
