//! `ringroad generate`: the files that are made from the program's own definitions.

use std::io::Write;

use clap::ValueEnum;
use clap_complete::Shell;
use clap_mangen::Man;

use super::examples;
use super::failure::Failure;
use super::output::print;
use crate::config::Document;

#[derive(clap::Args)]
pub struct Arguments {
    /// What to print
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

/// `command` describes the whole program.
pub fn run(arguments: &Arguments, mut command: clap::Command) -> Result<(), Failure> {
    let mut out = Vec::new();
    let mut complete = |shell: Shell| clap_complete::generate(shell, &mut command, "ringroad", &mut out);
    match arguments.what {
        Reference::Bash => complete(Shell::Bash),
        Reference::Zsh => complete(Shell::Zsh),
        Reference::Fish => complete(Shell::Fish),
        Reference::Schema => serde_json::to_writer_pretty(&mut out, &Document::schema())?,
        Reference::Man => write_manual(command, &mut out)?,
    }
    print(String::from_utf8_lossy(&out).trim_end())?;
    Ok(())
}

fn write_manual(command: clap::Command, out: &mut Vec<u8>) -> std::io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    write_closing_text(&command, ".SH", out)?;
    describe_subcommands(&command, out)
}

/// One page holds them all, each as a section of its own.
fn describe_subcommands(command: &clap::Command, out: &mut Vec<u8>) -> std::io::Result<()> {
    for subcommand in command.get_subcommands() {
        let page = Man::new(subcommand.clone());
        let mut sections = Vec::new();
        page.render_description_section(&mut sections)?;
        page.render_options_section(&mut sections)?;
        writeln!(out, ".SH \"{}\"", subcommand.get_bin_name().unwrap_or_default().to_uppercase())?;
        let subsections = String::from_utf8_lossy(&sections).replace(".SH DESCRIPTION\n", "").replace(".SH ", ".SS ");
        out.extend_from_slice(subsections.as_bytes());
        write_closing_text(subcommand, ".SS", out)?;
        describe_subcommands(subcommand, out)?;
    }
    Ok(())
}

/// What a command's help ends with: any notes, and then its examples, whose lines must not be filled.
fn write_closing_text(command: &clap::Command, heading_macro: &str, out: &mut Vec<u8>) -> std::io::Result<()> {
    let Some(text) = command.get_after_help().or(command.get_after_long_help()) else { return Ok(()) };
    let text = text.to_string().replace('\\', "\\e").replace('-', "\\-");
    let (notes, examples) = text.split_once(examples::HEADING).unwrap_or((&text, ""));
    if !notes.is_empty() {
        writeln!(out, ".PP\n\\&{}", notes.trim().replace('\n', " "))?;
    }
    writeln!(out, "{heading_macro} EXAMPLES")?;
    for line in examples.lines().filter(|line| !line.is_empty()) {
        match line.strip_prefix("    ") {
            Some(command_line) => writeln!(out, ".RS 4\n.nf\n\\&{command_line}\n.fi\n.RE")?,
            None => writeln!(out, ".PP\n\\&{}", line.trim())?,
        }
    }
    Ok(())
}
