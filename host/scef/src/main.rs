//! The `scef` program: the CLI's arguments and output. `scef-server` assembles the host.

mod cli;
mod report;

/// A request makes some hundreds of small allocations, many of them freed on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
