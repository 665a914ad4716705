//! Every command's help has examples, and they are right.

use crate::*;

fn help_of(words: &str) -> String {
    let (code, help, told) = run_tool(&format!("{words} --help"), "");
    assert_eq!(code, 0, "ringroad {words}: {told}");
    help
}

/// The words and the help of this command, and of all below it.
fn commands_from(words: &str) -> Vec<(String, String)> {
    let help = help_of(words);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help");
    let mut commands: Vec<_> = names.flat_map(|name| commands_from(format!("{words} {name}").trim())).collect();
    commands.push((words.into(), help));
    commands
}

/// The arguments of each use of `ringroad` under the heading.
fn examples_in(help: &str) -> Vec<&str> {
    let (_, examples) = help.split_once("\nExamples:\n").unwrap_or_default();
    let stages = examples.lines().flat_map(|line| line.split(['|', '>']));
    stages.filter_map(|stage| stage.trim().strip_prefix("ringroad ")).collect()
}

/// With `--help` at the end, each argument and its value are checked, but nothing is run.
fn is_accepted(arguments: &str) -> bool {
    run_tool(&format!("{arguments} --help"), "").0 == 0
}

#[test]
fn every_command_has_an_example_whose_arguments_are_accepted_and_which_the_manual_page_shows() {
    for wrong in ["serve --dial 192.0.2.1", "serve --delay soon", "ctl drain a b", "generate nothing"] {
        assert!(!is_accepted(wrong), "{wrong}");
    }
    let manual = run_tool("generate man", "").1.replace("\\-", "-");
    let commands = commands_from("");
    assert!(commands.iter().any(|(words, _)| words == "ctl history"));
    for (words, help) in &commands {
        let examples = examples_in(help);
        assert!(examples.iter().any(|example| example.starts_with(words)), "ringroad {words} has no example");
        for example in examples {
            assert!(is_accepted(example), "ringroad {example}");
            assert!(manual.contains(&format!("ringroad {example}")), "the manual page lacks {example}");
        }
    }
}
