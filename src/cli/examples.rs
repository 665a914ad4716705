//! The examples in each command's help, which the manual page shows too.

use clap::Command;

pub const HEADING: &str = "Examples:";

/// What an example does, and its command line.
type Example = (&'static str, &'static str);

/// By the words that follow `ringroad`. `import` has its own.
const EXAMPLES: &[(&str, &[Example])] = &[
    (
        "",
        &[
            ("See a router at work, with nothing to set up", "ringroad demo"),
            ("Learn about one command", "ringroad send --help"),
        ],
    ),
    ("demo", &[("Watch a router lose a server, but no request", "ringroad demo")]),
    (
        "run",
        &[
            ("Run with a configuration file", "ringroad run router.yaml"),
            ("Run without one, for peers on this machine", "ringroad run"),
            (
                "Fetch the configuration, and keep a copy for when its server is down",
                "ringroad run --config https://config.example.net/dra1.json --last-good last-good.json",
            ),
        ],
    ),
    (
        "check",
        &[
            ("Check a file", "ringroad check router.yaml"),
            ("Show it with every default filled in", "ringroad check router.yaml --print"),
        ],
    ),
    (
        "ctl",
        &[
            ("Look at the router on this machine", "ringroad ctl status"),
            ("Look at another", "ringroad ctl --admin https://dra1.example.net:9868 --token-file admin.token status"),
        ],
    ),
    (
        "ctl status",
        &[("See whether all is well", "ringroad ctl status"), ("The same for a script", "ringroad ctl status --json")],
    ),
    (
        "ctl peers",
        &[
            ("Show the peers that need attention", "ringroad ctl peers --trouble"),
            ("Show those with hss in their name", "ringroad ctl peers hss"),
        ],
    ),
    ("ctl partners", &[("See how each partner's traffic fares", "ringroad ctl partners")]),
    (
        "ctl reload",
        &[
            ("See what an edited file would change", "ringroad ctl reload --dry-run"),
            ("Apply it", "ringroad ctl reload"),
        ],
    ),
    (
        "ctl diff",
        &[
            ("Compare a new file with what the router runs", "ringroad ctl diff --config new.yaml"),
            (
                "Compare two files, and see which captured requests would be routed differently",
                "ringroad ctl diff --config new.yaml --against old.yaml --replay busy-hour.pcap",
            ),
        ],
    ),
    (
        "ctl rollback",
        &[
            ("Undo the last change", "ringroad ctl rollback"),
            ("See what going back to configuration 3 would change", "ringroad ctl rollback --to 3 --dry-run"),
        ],
    ),
    ("ctl configurations", &[("Find the number to give to rollback --to", "ringroad ctl configurations")]),
    (
        "ctl drain",
        &[("Move a server's traffic away over half a minute", "ringroad ctl drain hss1.example.net --over 30s")],
    ),
    ("ctl enable", &[("Bring a server back after maintenance", "ringroad ctl enable hss1.example.net")]),
    (
        "ctl explain",
        &[
            (
                "See where a subscriber's ULR would go",
                "ringroad ctl explain --origin-host mme1.example.net --command ULR --imsi 001010000000001",
            ),
            (
                "Ask a file instead of a running router",
                "ringroad ctl explain --config router.yaml --origin-host pgw1.example.net --application Gx --command CCR",
            ),
        ],
    ),
    (
        "ctl binding",
        &[
            ("Find the PCRF that serves a UE's address", "ringroad ctl binding --ip 10.45.0.7"),
            ("End all of a subscriber's bindings", "ringroad ctl binding --imsi 001010000000001 --delete"),
        ],
    ),
    (
        "ctl trace",
        &[
            ("Follow one subscriber", "ringroad ctl trace --imsi 001010000000001"),
            (
                "Save half a minute of a peer's traffic for Wireshark",
                "ringroad ctl trace --peer hss1.example.net --duration 30s --pcap hss1.pcapng",
            ),
        ],
    ),
    (
        "ctl history",
        &[
            ("Show what failed in the last ten minutes", "ringroad ctl history --since 10m"),
            (
                "Show a peer's last 20 timeouts",
                "ringroad ctl history --peer hss1.example.net --kind timeout --count 20",
            ),
        ],
    ),
    (
        "send",
        &[
            ("Send a ULR to the router on this machine", "ringroad send ulr --imsi 001010000000007"),
            ("See whether a peer is alive", "ringroad send dwr --connect 192.0.2.10:3868"),
            ("Save a request, to edit it", "ringroad send ccr --print --json > request.json"),
            ("Send the edited request", "ringroad send --file request.json"),
        ],
    ),
    (
        "serve",
        &[
            (
                "Be an HSS that a router dials",
                "ringroad serve hss --listen 127.0.0.1:3871 --origin-host hss1.example.net",
            ),
            ("Dial the router instead", "ringroad serve --connect 127.0.0.1:3868"),
            ("Dial both routers of a pair", "ringroad serve --connect 192.0.2.1 --connect 192.0.2.2"),
            ("Be slow, and know no subscriber", "ringroad serve --delay 200ms --result experimental_5001"),
        ],
    ),
    (
        "bench",
        &[
            ("Send AIRs as fast as they are answered", "ringroad bench --duration 5s --connections 4"),
            ("Measure latency at a steady rate", "ringroad bench ulr --rate 1000 --subscribers 10000"),
        ],
    ),
    (
        "decode",
        &[
            ("Print the messages in a capture", "ringroad decode mirror.pcap"),
            ("Print them as JSON, one on a line", "ringroad decode --json mirror.pcap"),
            (
                "Print only what a Wireshark filter picks",
                "tshark -r mirror.pcap -Y diameter.cmd.code==316 -x | ringroad decode",
            ),
        ],
    ),
    (
        "generate",
        &[
            (
                "Write the schema, with which an editor checks a configuration",
                "ringroad generate schema > ringroad.schema.json",
            ),
            ("Read the manual page", "ringroad generate man | man -l -"),
            ("Write completions for bash", "ringroad generate bash > ringroad.bash"),
        ],
    ),
];

/// Puts the examples at the end of the help of `ringroad` and of each subcommand.
pub fn add_to(program: Command) -> Command {
    add_below(program, "")
}

fn add_below(command: Command, words: &str) -> Command {
    let command = command.mut_subcommands(|subcommand| {
        let words = format!("{words} {}", subcommand.get_name());
        add_below(subcommand, words.trim_start())
    });
    let Some((_, examples)) = EXAMPLES.iter().find(|(name, _)| *name == words) else { return command };
    let paragraphs: Vec<_> = examples.iter().map(|(purpose, line)| format!("  {purpose}:\n    {line}")).collect();
    let notes = command.get_after_help().map(|notes| format!("{notes}\n\n")).unwrap_or_default();
    command.after_help(format!("{notes}{HEADING}\n{}", paragraphs.join("\n\n")))
}
