//! `ringroad generate`: the files that are made from the program's own definitions.

use std::io::Write;

use clap::{CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Failure;
use crate::config::Document;

#[derive(clap::Args)]
pub struct Arguments {
    what: Reference,
}

#[derive(Clone, Copy, ValueEnum)]
enum Reference {
    /// The JSON Schema of the configuration
    Schema,
    /// The manual page
    Man,
    /// Completions for bash
    Bash,
    /// Completions for zsh
    Zsh,
    /// Completions for fish
    Fish,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (mut command, mut out) = (super::Arguments::command(), Vec::new());
    let mut complete = |shell: Shell| clap_complete::generate(shell, &mut command, "ringroad", &mut out);
    match arguments.what {
        Reference::Bash => complete(Shell::Bash),
        Reference::Zsh => complete(Shell::Zsh),
        Reference::Fish => complete(Shell::Fish),
        Reference::Schema => serde_json::to_writer_pretty(&mut out, &Document::schema())?,
        Reference::Man => {
            command = command.disable_help_subcommand(true);
            command.build();
            let page = Man::new(command.clone());
            page.render_title(&mut out)?;
            page.render_name_section(&mut out)?;
            page.render_synopsis_section(&mut out)?;
            describe_subcommands(&command, &mut out)?;
        }
    }
    Ok(super::print(String::from_utf8_lossy(&out).trim_end())?)
}

/// One page holds them all, each as a section of its own.
fn describe_subcommands(command: &clap::Command, out: &mut Vec<u8>) -> std::io::Result<()> {
    for subcommand in command.get_subcommands() {
        let (page, mut sections) = (Man::new(subcommand.clone()), Vec::new());
        page.render_description_section(&mut sections)?;
        page.render_options_section(&mut sections)?;
        writeln!(out, ".SH \"{}\"", subcommand.get_bin_name().unwrap_or_default().to_uppercase())?;
        out.extend(String::from_utf8_lossy(&sections).replace(".SH DESCRIPTION\n", "").replace(".SH ", ".SS ").bytes());
        describe_subcommands(subcommand, out)?;
    }
    Ok(())
}
