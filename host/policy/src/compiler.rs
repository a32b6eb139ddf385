//! Compiles a component in a child process.
//!
//! The compiler is not sandboxed, and a thread could be neither stopped nor held to a memory limit.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{Command, ExitCode, Output, Stdio};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::Duration;

use rlimit::Resource;
use scef_core::time::{format_duration, millis};
use wasmtime::Engine;

use crate::settings::Layout;
use crate::{ModuleError, RuntimeSettings};

/// The subcommand that starts the child. A program that is given it as its first argument must
/// call [`compile_as_child`].
pub const CHILD_COMMAND: &str = "compile-module";

const EXIT_INVALID: u8 = 10;
const EXIT_OUT_OF_TIME: u8 = 11;

/// Turns `module` into machine code, within the settings' limits on time and memory.
pub(crate) fn compile(
    settings: &RuntimeSettings,
    layout: Layout,
    module: &[u8],
) -> Result<Vec<u8>, ModuleError> {
    let output = run_child(settings, layout, module)
        .map_err(|error| ModuleError::Compiler(error.to_string()))?;

    let stderr: String =
        String::from_utf8_lossy(&output.stderr).trim().chars().take(1000).collect();
    match output.status.code().and_then(|code| u8::try_from(code).ok()) {
        Some(0) => Ok(output.stdout),
        Some(EXIT_INVALID) => Err(ModuleError::Invalid(stderr)),
        Some(EXIT_OUT_OF_TIME) => {
            Err(ModuleError::CompileTimeLimit(format_duration(settings.compile_time)))
        }
        Some(code) => Err(ModuleError::Compiler(format!("exit code {code}: {stderr}"))),
        // A signal ended it: a failed allocation aborts, and a stack that cannot grow faults.
        None => Err(ModuleError::CompileMemoryLimit(settings.compile_memory_bytes)),
    }
}

fn run_child(settings: &RuntimeSettings, layout: Layout, module: &[u8]) -> io::Result<Output> {
    let program = settings.compiler.clone().map_or_else(this_program, Ok)?;
    let arguments = [layout as u64, millis(settings.compile_time), settings.compile_memory_bytes];
    let mut child = Command::new(program)
        .arg(CHILD_COMMAND)
        .args(arguments.map(|number| number.to_string()))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;

    // The child reads all of its input before it writes, so this cannot deadlock. If it stops
    // reading early, its exit status says why.
    if let Some(mut stdin) = child.stdin.take() {
        let _ = stdin.write_all(module);
    }
    child.wait_with_output()
}

/// The path of the running program. On Linux it leads to the running version even after an upgrade
/// has replaced the file.
fn this_program() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

/// The child's `main`: reads a component from standard input, and writes machine code to standard
/// output. `arguments` are those that follow [`CHILD_COMMAND`].
///
/// The child enforces its own limits, so that they hold even if the host dies.
pub fn compile_as_child(arguments: impl Iterator<Item = String>) -> ExitCode {
    let numbers: Vec<u64> = arguments.filter_map(|argument| argument.parse().ok()).collect();
    let [layout, time_millis, memory_bytes] = numbers[..] else { return ExitCode::FAILURE };
    let layout = if layout == Layout::Pooled as u64 { Layout::Pooled } else { Layout::OnDemand };

    // Returning drops the sender, which stops the timer.
    let (_working, done) = sync_channel::<()>(0);
    std::thread::spawn(move || {
        if done.recv_timeout(Duration::from_millis(time_millis)) == Err(RecvTimeoutError::Timeout) {
            std::process::exit(EXIT_OUT_OF_TIME.into());
        }
    });

    compile_stdin(layout, memory_bytes).unwrap_or_else(|error| {
        eprintln!("{error:#}");
        ExitCode::FAILURE
    })
}

/// An `Err` is the child's own failure. An invalid component has an exit code of its own.
fn compile_stdin(layout: Layout, memory_bytes: u64) -> wasmtime::Result<ExitCode> {
    let mut module = Vec::new();
    io::stdin().read_to_end(&mut module)?;

    Resource::CORE.set(0, 0)?;
    let memory_bytes = memory_bytes.min(Resource::AS.get_hard()?);
    Resource::AS.set(memory_bytes, memory_bytes)?;

    match Engine::new(&layout.code_config())?.precompile_component(&module) {
        Ok(code) => {
            io::stdout().write_all(&code)?;
            io::stdout().flush()?;
            Ok(ExitCode::SUCCESS)
        }
        Err(error) => {
            eprintln!("{error:#}");
            Ok(EXIT_INVALID.into())
        }
    }
}
