//! Compiling, in a process of its own: a compiler is not sandboxed, and a thread cannot be stopped
//! or held to a memory limit.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::Duration;

use rlimit::Resource;
use scef_core::time::{format_duration, millis};
use wasmtime::Engine;

use crate::settings::Layout;
use crate::{ModuleError, RuntimeSettings};

/// The first argument with which a program must call [`compile_as_child`].
pub const CHILD_COMMAND: &str = "compile-module";

const INVALID: u8 = 10;
const OUT_OF_TIME: u8 = 11;

pub(crate) fn compile(
    settings: &RuntimeSettings,
    layout: Layout,
    module: &[u8],
) -> Result<Vec<u8>, ModuleError> {
    let RuntimeSettings { compile_time, compile_memory_bytes, .. } = *settings;
    let run = || {
        let mut child = Command::new(settings.compiler.clone().map_or_else(this_program, Ok)?)
            .arg(CHILD_COMMAND)
            .args(
                [layout as u64, millis(compile_time), compile_memory_bytes].map(|n| n.to_string()),
            )
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        // It reads everything before it writes. If it stops early, its status says why.
        drop(child.stdin.take().map(|mut input| input.write_all(module)));
        child.wait_with_output()
    };
    let output = run().map_err(|error: io::Error| ModuleError::Compiler(error.to_string()))?;
    let complaint =
        String::from_utf8_lossy(&output.stderr).trim().chars().take(1000).collect::<String>();
    match output.status.code().and_then(|code| u8::try_from(code).ok()) {
        Some(0) => Ok(output.stdout),
        Some(INVALID) => Err(ModuleError::Invalid(complaint)),
        Some(OUT_OF_TIME) => Err(ModuleError::CompileTimeLimit(format_duration(compile_time))),
        // A failed allocation aborts, and a stack that cannot grow faults.
        None => Err(ModuleError::CompileMemoryLimit(compile_memory_bytes)),
        Some(code) => Err(ModuleError::Compiler(format!("exit code {code}: {complaint}"))),
    }
}

/// On Linux the link leads to the running version, even after an upgrade has replaced the file.
fn this_program() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

/// Turns the component on standard input into machine code on standard output. It keeps its own
/// limits, so that they hold even if the host dies.
pub fn compile_as_child(arguments: impl Iterator<Item = String>) -> ExitCode {
    let numbers: Vec<u64> = arguments.filter_map(|argument| argument.parse().ok()).collect();
    let [layout, time, memory] = numbers[..] else { return ExitCode::FAILURE };
    let layout = if layout == Layout::Pooled as u64 { Layout::Pooled } else { Layout::OnDemand };
    let (_working, done) = sync_channel::<()>(0);
    std::thread::spawn(move || {
        if done.recv_timeout(Duration::from_millis(time)) == Err(RecvTimeoutError::Timeout) {
            std::process::exit(OUT_OF_TIME.into());
        }
    });
    let work = || -> wasmtime::Result<wasmtime::Result<()>> {
        let mut module = Vec::new();
        io::stdin().read_to_end(&mut module)?;
        Resource::CORE.set(0, 0)?;
        let memory = memory.min(Resource::AS.get_hard()?);
        Resource::AS.set(memory, memory)?;
        match Engine::new(&layout.code_config())?.precompile_component(&module) {
            Ok(code) => {
                Ok(Ok(io::stdout().write_all(&code).and_then(|()| io::stdout().flush())?))
            }
            Err(error) => Ok(Err(error)),
        }
    };
    let (error, code) = match work() {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(error)) => (error, INVALID.into()),
        Err(error) => (error, ExitCode::FAILURE),
    };
    eprintln!("{error:#}");
    code
}
