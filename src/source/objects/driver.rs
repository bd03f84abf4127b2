//! Threads that run requests, for callers that block.

use std::io;
use std::sync::mpsc;

use tokio::runtime::{Builder, Runtime};

/// Each input has its own, since one for the whole process would not outlive a fork.
pub(crate) struct Driver(Option<Runtime>);

impl Driver {
    pub fn new() -> io::Result<Self> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(8);
        let runtime =
            Builder::new_multi_thread().worker_threads(threads).thread_name("flowseal-store").enable_all().build()?;
        Ok(Self(Some(runtime)))
    }

    pub fn start(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(runtime) = &self.0 {
            runtime.spawn(task);
        }
    }

    /// Unlike the runtime's own way to wait, this is allowed in a program that has a runtime too.
    pub fn wait<T: Send + 'static>(&self, task: impl Future<Output = io::Result<T>> + Send + 'static) -> io::Result<T> {
        let (sender, receiver) = mpsc::channel();
        self.start(async move {
            // Only a caller that has panicked is gone by now.
            let _ = sender.send(task.await);
        });
        receiver.recv().map_err(|_| io::Error::other("a request ended without an answer"))?
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // Nobody waits for what is still being read ahead.
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
