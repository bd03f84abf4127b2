//! Standard output and standard error, on which users' text stays text.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::outcome::{Failure, Outcome};

/// One line, with nothing that a terminal would act on.
pub fn plain(text: &str) -> String {
    let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if c.is_control() || reorders(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub fn one_line(sql: &str) -> String {
    plain(&sql.lines().map(str::trim).collect::<Vec<_>>().join(" "))
}

pub fn tell(label: &str, message: &str) {
    // With standard error gone there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "{label}: {}", plain(message));
}

pub fn tell_all(notes: &[String], warnings: &[String]) {
    for note in notes {
        tell("note", note);
    }
    for warning in warnings {
        tell("warning", warning);
    }
}

/// A reader that has gone away is no failure: the exit status still carries the verdict.
pub fn print(text: impl AsRef<[u8]>) -> Outcome<()> {
    match io::stdout().write_all(text.as_ref()).and_then(|()| io::stdout().flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Other(format!("cannot write standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn tell_skipped_frames(count: u64) {
    if count > 0 {
        tell("note", &format!("skipped {} without an IP header", counted(count, "frame")));
    }
}

/// Spells a count with its noun, as in "1 row" or "12,000 rows".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// A bar on standard error if that is a terminal, once work has gone on for a moment.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn of_bytes() -> Self {
        Self::new("{bytes} of {total_bytes}, {bytes_per_sec}")
    }

    pub fn of_packets() -> Self {
        Self::new("{human_pos} of {human_len} packets")
    }

    pub fn of_runs() -> Self {
        Self::new("{pos} of {len} runs")
    }

    fn new(amounts: &str) -> Self {
        let style = ProgressStyle::with_template(&format!("{{wide_bar}} {amounts}, {{eta}} left"))
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self(ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub fn reporter(&self) -> impl Fn(u64, Option<u64>) + Send + Sync + 'static {
        let bar = self.0.clone();
        let hidden = bar.is_hidden();
        let begun = std::sync::Once::new();
        let started = std::time::Instant::now();
        move |done, total| {
            if hidden || started.elapsed().as_millis() < 300 {
                return;
            }
            begun.call_once(|| {
                if let Some(total) = total {
                    bar.set_length(total);
                } else if let Ok(style) = ProgressStyle::with_template("{spinner} {bytes}, {bytes_per_sec}") {
                    bar.set_style(style);
                }
            });
            bar.set_position(done);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
