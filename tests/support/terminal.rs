//! A shell that follows a page of the manual as a reader does: it saves the files, and types the commands.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use super::manual::{Block, Page};
use super::{PATIENCE, eventually, ringroad, transcript};

const DEFAULT_ADMIN: &str = "127.0.0.1:9868";
const END_OF_OUTPUT: &str = "(end of output)\n";

pub struct Terminal {
    shell: Child,
    screen: File,
    /// Each address of the page, and the one that stands in for it.
    addresses: BTreeMap<String, SocketAddr>,
    folder: TempDir,
}

impl Terminal {
    /// Follows the whole page, with the program on the path.
    pub fn follow(name: &str) {
        let page = Page::read(name);
        let mut terminal = Terminal::open(&page);
        terminal.run("export PATH=\"$PWD/target/debug:$PATH\"");
        let blocks = page.blocks();
        assert!(blocks.iter().any(|block| block.language == "console"), "{name} has no commands");
        for block in &blocks {
            terminal.enter(block).unwrap_or_else(|difference| panic!("{difference}"));
        }
    }

    /// Starts in a folder that has nothing but `target/debug/ringroad`.
    pub fn open(page: &Page) -> Terminal {
        let folder = tempfile::tempdir().unwrap();
        let programs = folder.path().join("target/debug");
        std::fs::create_dir_all(&programs).unwrap();
        std::os::unix::fs::symlink(ringroad().get_program(), programs.join("ringroad")).unwrap();

        let addresses = stand_in_addresses(&page.text);
        let screen = folder.path().join(".screen");
        let output = File::options().create(true).append(true).open(&screen).unwrap();
        let shell = Command::new("sh")
            .current_dir(&folder)
            .env("RINGROAD_ADMIN", addresses[DEFAULT_ADMIN].to_string())
            .stdin(Stdio::piped())
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .process_group(0)
            .spawn()
            .unwrap();
        Terminal { shell, screen: File::open(screen).unwrap(), addresses, folder }
    }

    pub fn stand_in(&self, address: &str) -> SocketAddr {
        self.addresses[address]
    }

    /// Saves the block if the page says to, or runs its commands. An error tells where the page's output is wrong.
    pub fn enter(&mut self, block: &Block) -> Result<(), String> {
        if let Some(name) = block.file_name() {
            self.save(name, block);
        } else if block.language == "console" {
            for (command, shown) in transcript::steps(&block.text) {
                self.expect(&command, &shown).map_err(|difference| format!("{}: {difference}", block.place))?;
            }
        }
        Ok(())
    }

    fn save(&mut self, name: &str, block: &Block) {
        let folder = PathBuf::from(self.run("pwd").trim());
        let mut text = self.with_stand_ins(&block.text);
        if block.language == "yaml" {
            // A slow machine is not to make it shed requests.
            text.insert_str(0, "overload: {max_delay: 10s}\n");
        }
        std::fs::write(folder.join(name), text).unwrap();
    }

    /// A reader is slower than the programs, and a test is not. So a command that only looks is repeated until they have caught up.
    fn expect(&mut self, command: &str, shown: &str) -> Result<(), String> {
        let start = Instant::now();
        loop {
            let printed = self.run(command);
            if transcript::agrees(shown, &printed) {
                return Ok(());
            }
            if !only_looks(command) || start.elapsed() > PATIENCE {
                return Err(format!("$ {command}\nThe page shows:\n{shown}It printed:\n{printed}"));
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Returns what the command printed, with the page's addresses.
    fn run(&mut self, command: &str) -> String {
        let input = format!("{}\nprintf '{END_OF_OUTPUT}'\n", self.with_stand_ins(command));
        self.shell.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
        let mut bytes = Vec::new();
        let mut printed = eventually(&format!("the end of `{command}`"), || {
            self.screen.read_to_end(&mut bytes).unwrap();
            let text = String::from_utf8_lossy(&bytes);
            text.contains(END_OF_OUTPUT).then(|| text.replace(END_OF_OUTPUT, ""))
        });
        for (address, stand_in) in &self.addresses {
            printed = printed.replace(&stand_in.to_string(), address);
        }
        printed.lines().filter(|line| !is_job_notice(line)).map(|line| format!("{line}\n")).collect()
    }

    fn with_stand_ins(&self, text: &str) -> String {
        let mut text = text.to_string();
        for (address, stand_in) in &self.addresses {
            text = text.replace(address, &stand_in.to_string());
        }
        text
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // The shell's background jobs are in its process group.
        let _ = kill_process_group(Pid::from_child(&self.shell), Signal::KILL);
        let _ = self.shell.wait();
    }
}

/// For each loopback address with a port, a free port on an address that no other test or program is likely to use.
fn stand_in_addresses(text: &str) -> BTreeMap<String, SocketAddr> {
    let network = [fastrand::u8(100..=250), fastrand::u8(..)];
    let words = text.split(|letter: char| !letter.is_ascii_digit() && !matches!(letter, '.' | ':'));
    let found = words.filter_map(|word| word.trim_matches(['.', ':']).parse::<SocketAddr>().ok());
    let mut addresses = BTreeMap::new();
    for address in found.filter(|address| address.ip().is_loopback()) {
        let ip = [127, network[0], network[1], addresses.len() as u8 + 1];
        let free = || TcpListener::bind(SocketAddr::from((ip, 0))).unwrap().local_addr().unwrap();
        addresses.entry(address.to_string()).or_insert_with(free);
    }
    addresses
}

fn only_looks(command: &str) -> bool {
    let words: Vec<_> = command.split_whitespace().collect();
    words.contains(&"grep")
        || matches!(
            words[..],
            ["cat", ..]
                | ["ringroad", "send", ..]
                | ["ringroad", "ctl", "status" | "peers" | "history" | "explain", ..]
        )
}

/// The shell's own word that a background job has ended.
fn is_job_notice(line: &str) -> bool {
    line == "Killed" || line.starts_with("sh: ") && line.contains(" Killed ")
}
