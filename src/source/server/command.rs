//! Any engine, through its own client: SQL on the standard input, and a table on the output.

use std::io::{self, Read, Seek, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use super::reply::{Engine, Reply};
use crate::error::{Error, Result};
use crate::query::Dialect;

struct Printed(Child, ChildStdout);

impl Read for Printed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.1.read(buffer)? {
            0 if !buffer.is_empty() => match self.0.wait()? {
                status if status.success() => Ok(0),
                status => Err(io::Error::other(format!(
                    "the command ended with {status}, so its table may not be whole; see what it printed"
                ))),
            },
            count => Ok(count),
        }
    }
}

impl Drop for Printed {
    fn drop(&mut self) {
        // It has mostly ended already.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub(super) fn ask(command: &str, dialect: Dialect, sql: &str) -> Result<Reply> {
    let start = || {
        // From a file, so that a client which prints before it has read everything cannot block.
        let mut input = tempfile::tempfile()?;
        writeln!(input, "{sql};").and_then(|()| input.rewind())?;
        let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
        let mut child = Command::new(shell).args([flag, command]).stdin(input).stdout(Stdio::piped()).spawn()?;
        child.stdout.take().map(|output| Printed(child, output)).ok_or(io::Error::from(io::ErrorKind::NotConnected))
    };
    let body = Box::new(start().map_err(|cause| Error::io("run the command of --exec", cause))?);
    Ok(Reply { engine: Engine { dialect, deletes_later: false }, columns: None, body })
}
