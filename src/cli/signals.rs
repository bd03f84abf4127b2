//! Ending cleanly on a signal.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::TERM_SIGNALS;

use crate::outcome::{Failure, Outcome};

const SIGHUP: std::ffi::c_int = 1;

/// Whether SIGHUP is known not to be ignored. Under `nohup` it is, and must stay so.
fn hears_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 0)
}

/// A flag that SIGINT, SIGTERM and SIGHUP set, in place of ending the process.
pub fn stop_on_signals() -> Outcome<Arc<AtomicBool>> {
    let stop = Arc::default();
    let mut signals = TERM_SIGNALS.to_vec();
    if hears_hangup() {
        signals.push(SIGHUP);
    }
    for signal in signals {
        signal_hook::flag::register(signal, Arc::clone(&stop))
            .map_err(|cause| Failure::Other(format!("cannot handle signals: {cause}")))?;
    }
    Ok(stop)
}
