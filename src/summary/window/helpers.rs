//! Threads that share out the cells of a window, whose rows one worker must take in order.

use std::sync::Mutex;

/// Fewer updates than this are not worth starting a thread.
const LEAST_WORK: usize = 1 << 19;

#[derive(Clone, Copy)]
pub(crate) struct Helpers {
    threads: usize,
    /// A worker is pinned, and a thread that it starts would be pinned beside it.
    #[cfg(target_os = "linux")]
    allowed: Option<rustix::thread::CpuSet>,
}

impl Helpers {
    /// The helpers may run on the CPUs that the calling thread may.
    pub fn new(threads: usize) -> Self {
        Self {
            threads,
            #[cfg(target_os = "linux")]
            allowed: rustix::thread::sched_getaffinity(None).ok(),
        }
    }

    /// Does all the jobs, which make about so many `updates` together.
    pub(super) fn share<J>(
        &self,
        updates: usize,
        jobs: impl ExactSizeIterator<Item = J> + Send,
        work: impl Fn(J) + Sync,
    ) {
        let threads = self.threads.min(jobs.len()).min(2 * updates / LEAST_WORK);
        let jobs = Mutex::new(jobs);
        let work_through = || std::iter::from_fn(|| jobs.lock().ok()?.next()).for_each(&work);
        if threads > 1 {
            std::thread::scope(|scope| {
                for _ in 0..threads {
                    // What a thread that cannot start leaves undone is done below.
                    let _ = std::thread::Builder::new().spawn_scoped(scope, || {
                        #[cfg(target_os = "linux")]
                        if let Some(cpus) = &self.allowed {
                            let _ = rustix::thread::sched_setaffinity(None, cpus);
                        }
                        work_through();
                    });
                }
            });
        }
        work_through();
    }
}
