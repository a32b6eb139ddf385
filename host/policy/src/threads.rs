//! The threads that policies run on: the processor time that they use, and their priority.

use std::io;
use std::time::Duration;

/// The niceness of a low-priority thread. Linux gives it about a tenth of a core that an ordinary
/// thread also wants. With less, a busy host would almost stop serving a partner whose policies are
/// slow.
const NICENESS: libc::c_int = 10;

/// Threads for slow policies, beyond one for each core. They let a partner start a call while other
/// partners' long calls are running.
const SPARE_THREADS: usize = 6;

/// The number of cores that this process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(8, usize::from)
}

/// How many threads may run slow policies for live traffic. The instance pool has room for them.
pub fn for_slow_policies() -> usize {
    cores() + SPARE_THREADS
}

/// The processor time that the calling thread has used. Reading it is a system call.
#[expect(unsafe_code, reason = "the standard library has no clock for a thread")]
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a `timespec` that outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    Duration::new(time.tv_sec.try_into().unwrap_or(0), time.tv_nsec.try_into().unwrap_or(0))
}

/// Makes the calling thread give way to the serving threads, for the rest of its life.
#[expect(unsafe_code, reason = "the standard library cannot set a thread's priority")]
pub fn lower_priority() {
    // SAFETY: it takes no pointer. On Linux it affects only the calling thread.
    unsafe { libc::nice(NICENESS) };
}

/// Runs `work` on a new thread of low priority, and blocks until it is done.
pub fn at_low_priority<T: Send>(name: &str, work: impl FnOnce() -> T + Send) -> io::Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, || {
            lower_priority();
            work()
        })?;
        thread.join().map_err(|_| io::Error::other(format!("the {name} thread panicked")))
    })
}

/// Under `ulimit -v`, stops glibc from reserving 64 MiB of address space for each thread's
/// allocations, which would leave none for instances. It must be called before threads are started.
pub fn limit_malloc_arenas() {
    let limit = rlimit::Resource::AS.get_soft().unwrap_or(rlimit::INFINITY);
    if limit != rlimit::INFINITY {
        #[cfg(target_env = "gnu")]
        #[expect(unsafe_code, reason = "the standard library cannot tune the C allocator")]
        // SAFETY: it takes no pointer, and only bounds the arenas that are made later.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
}
