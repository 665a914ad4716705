//! The names of applications and commands.

/// Applications of the IETF.
const IETF_APPLICATIONS: &[(&str, u32)] =
    &[("Common", 0), ("Accounting", 3), ("Credit-Control", 4), ("Gy", 4), ("Ro", 4), ("Relay", u32::MAX)];

const THREE_GPP_APPLICATIONS: &[(&str, u32)] = &[
    ("Cx", 16777216),
    ("Sh", 16777217),
    ("Rx", 16777236),
    ("Gx", 16777238),
    ("S6a", 16777251),
    ("S6d", 16777251),
    ("S13", 16777252),
    ("SLg", 16777255),
    ("SWm", 16777264),
    ("SWx", 16777265),
    ("Gxx", 16777266),
    ("S9", 16777267),
    ("S6b", 16777272),
    ("SLh", 16777291),
    ("Sy", 16777302),
    ("S6c", 16777312),
    ("SGd", 16777313),
];

/// Each command's request abbreviation, full name and code.
const COMMANDS: &[(&str, &str, u32)] = &[
    ("CER", "Capabilities-Exchange", 257),
    ("RAR", "Re-Auth", 258),
    ("AAR", "AA", 265),
    ("ACR", "Accounting", 271),
    ("CCR", "Credit-Control", 272),
    ("ASR", "Abort-Session", 274),
    ("STR", "Session-Termination", 275),
    ("DWR", "Device-Watchdog", 280),
    ("DPR", "Disconnect-Peer", 282),
    ("ULR", "Update-Location", 316),
    ("CLR", "Cancel-Location", 317),
    ("AIR", "Authentication-Information", 318),
    ("IDR", "Insert-Subscriber-Data", 319),
    ("DSR", "Delete-Subscriber-Data", 320),
    ("PUR", "Purge-UE", 321),
    ("RSR", "Reset", 322),
    ("NOR", "Notify", 323),
    ("ECR", "ME-Identity-Check", 324),
];

/// Every application name with its id. The first name of an id is the one that is printed.
pub fn applications() -> impl Iterator<Item = (&'static str, u32)> + Clone {
    IETF_APPLICATIONS.iter().chain(THREE_GPP_APPLICATIONS).copied()
}

/// Every command name with its code. The first name of a code is the one that is printed.
pub fn commands() -> impl Iterator<Item = (&'static str, u32)> + Clone {
    COMMANDS.iter().flat_map(|&(short, long, code)| [(short, code), (long, code)])
}

pub fn is_3gpp_application(id: u32) -> bool {
    THREE_GPP_APPLICATIONS.iter().any(|&(_, known)| known == id)
}

/// The candidate that `word` is probably a misspelling of.
pub fn nearest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |text: &str| text.to_ascii_lowercase().replace(['_', '-', ' '], "");
    let word = plain(word.get(..255).unwrap_or(word));
    let scored = known.take(2000).map(|candidate| (strsim::osa_distance(&word, &plain(candidate)), candidate));
    let (distance, best) = scored.min_by_key(|(distance, _)| *distance)?;
    let tolerated = (word.len() / 3).clamp(1, 3);
    (distance <= tolerated).then_some(best)
}
