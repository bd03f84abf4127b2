//! Reading a layout of text by rewriting it as a plainer one, with its lines where they were.

use std::io::{self, Read};

/// Turns one layout into another, a piece at a time. Its errors go on from the file's name.
pub(super) trait Rewrite {
    fn feed(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String>;
    fn finish(&mut self, out: &mut Vec<u8>) -> Result<(), String>;
}

pub(super) struct Rewriter<R, W> {
    inner: R,
    /// This is `None` once the input has ended.
    rewrite: Option<W>,
    buffer: Vec<u8>,
    out: io::Cursor<Vec<u8>>,
}

impl<R, W> Rewriter<R, W> {
    pub fn new(inner: R, rewrite: W) -> Self {
        Self { inner, rewrite: Some(rewrite), buffer: vec![0; 1 << 16], out: Default::default() }
    }
}

impl<R: Read, W: Rewrite> Read for Rewriter<R, W> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.out.read(into)?;
            if count > 0 || into.is_empty() {
                return Ok(count);
            }
            let Some(rewrite) = &mut self.rewrite else { return Ok(0) };

            self.out.set_position(0);
            self.out.get_mut().clear();
            let read = self.inner.read(&mut self.buffer)?;
            let out = self.out.get_mut();
            let outcome = if read == 0 { rewrite.finish(out) } else { rewrite.feed(&self.buffer[..read], out) };
            outcome.map_err(|cause| io::Error::new(io::ErrorKind::Unsupported, cause))?;
            if read == 0 {
                self.rewrite = None;
            }
        }
    }
}
