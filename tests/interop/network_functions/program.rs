//! A program that runs in a temporary folder.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use crate::*;

/// The file in a program's folder that takes what it prints.
pub const OUTPUT: &str = "output.log";

const LOG_LINES_SHOWN: usize = 70;

/// A path within the packages that `scripts/interop` unpacks.
pub fn packaged(path: &str) -> PathBuf {
    let root = std::env::var_os("RINGROAD_NETWORK_FUNCTIONS");
    let root = root.expect("RINGROAD_NETWORK_FUNCTIONS names no folder; scripts/interop unpacks the packages");
    let path = Path::new(&root).join(path);
    assert!(path.exists(), "{} is missing; scripts/interop unpacks it", path.display());
    path
}

/// It has a process group of its own, so that its children end with it. A test that fails shows the end of its log.
pub struct Program {
    name: String,
    process: Process,
    folder: TempDir,
}

impl Program {
    /// Takes the program, arguments and environment of `command`.
    pub fn start(folder: TempDir, command: &Command) -> Program {
        let log = File::create(folder.path().join(OUTPUT)).unwrap();
        // Ctrl-C does not reach another process group, so an interrupted test would leave it running for ever.
        let mut bounded = Command::new("timeout");
        bounded.args(["--signal=KILL", "5m"]).arg(command.get_program()).args(command.get_args());
        bounded.envs(command.get_envs().map(|(name, value)| (name, value.unwrap())));
        bounded.current_dir(folder.path()).process_group(0);
        bounded.stdout(log.try_clone().unwrap()).stderr(log);
        let name = command.get_program().display().to_string();
        Program { name, process: Process::spawn(&mut bounded), folder }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join(OUTPUT)).unwrap()).into()
    }

    /// Polls `is_ready`, and fails at once if the program ends first.
    #[track_caller]
    pub fn await_ready(&mut self, mut is_ready: impl FnMut() -> bool) {
        eventually(&format!("{} to be ready", self.name), || {
            if let Some(status) = self.process.0.try_wait().unwrap() {
                panic!("{} ended with {status}; scripts/interop installs what it needs", self.name);
            }
            is_ready().then_some(())
        });
    }

    /// Waits until the program has a connection to the router, as `host`.
    #[track_caller]
    pub fn await_open(&mut self, router: &Router, host: &str) {
        let line = json!({"message": "peer is open", "peer": host});
        self.await_ready(|| !router.logged(&line).is_empty());
    }

    #[track_caller]
    pub fn await_exit(&mut self) -> ExitStatus {
        eventually(&format!("{} to end", self.name), || self.process.0.try_wait().unwrap())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.process.0), Signal::KILL);
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("---- {} ----", self.name);
            for line in &lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..] {
                eprintln!("{line:.240}");
            }
        }
    }
}
