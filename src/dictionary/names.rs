//! The names of applications and commands.

use crate::wire::codes::application::*;
use crate::wire::codes::command::PURGE_UE;

/// Applications of the IETF.
const IETF_APPLICATIONS: &[(&str, u32)] = &[
    ("Common", COMMON),
    ("Accounting", ACCOUNTING),
    ("Rf", ACCOUNTING),
    ("Credit-Control", CREDIT_CONTROL),
    ("Gy", CREDIT_CONTROL),
    ("Ro", CREDIT_CONTROL),
    ("Relay", RELAY),
];

const THREE_GPP_APPLICATIONS: &[(&str, u32)] = &[
    ("Cx", CX),
    ("Dx", CX),
    ("Sh", SH),
    ("Dh", SH),
    ("Rx", RX),
    ("Gx", GX),
    ("STa", STA),
    ("SWd", STA),
    ("S6a", S6A),
    ("S6d", S6A),
    ("S13", S13),
    ("SLg", SLG),
    ("SWm", SWM),
    ("SWx", SWX),
    ("Gxx", GXX),
    ("S9", S9),
    ("S6b", S6B),
    ("SLh", SLH),
    ("Sy", SY),
    ("Sd", SD),
    ("S6m", S6M),
    ("S6c", S6C),
    ("SGd", SGD),
    ("Gdd", SGD),
    ("S6t", S6T),
    ("T6a", T6A),
    ("T6b", T6A),
    ("T7", T6A),
];

/// Each command's request abbreviation, full name and code.
const COMMANDS: &[(&str, &str, u32)] = &[
    ("CER", "Capabilities-Exchange", 257),
    ("RAR", "Re-Auth", 258),
    ("AAR", "AA", 265),
    ("DER", "Diameter-EAP", 268),
    ("ACR", "Accounting", 271),
    ("CCR", "Credit-Control", 272),
    ("ASR", "Abort-Session", 274),
    ("STR", "Session-Termination", 275),
    ("DWR", "Device-Watchdog", 280),
    ("DPR", "Disconnect-Peer", 282),
    ("UAR", "User-Authorization", 300),
    ("SAR", "Server-Assignment", 301),
    ("LIR", "Location-Info", 302),
    ("MAR", "Multimedia-Auth", 303),
    ("RTR", "Registration-Termination", 304),
    ("PPR", "Push-Profile", 305),
    ("UDR", "User-Data", 306),
    ("PUR", "Profile-Update", 307),
    ("SNR", "Subscribe-Notifications", 308),
    ("PNR", "Push-Notification", 309),
    ("ULR", "Update-Location", 316),
    ("CLR", "Cancel-Location", 317),
    ("AIR", "Authentication-Information", 318),
    ("IDR", "Insert-Subscriber-Data", 319),
    ("DSR", "Delete-Subscriber-Data", 320),
    ("PUR", "Purge-UE", PURGE_UE),
    ("RSR", "Reset", 322),
    ("NOR", "Notify", 323),
    ("ECR", "ME-Identity-Check", 324),
    ("PLR", "Provide-Location", 8388620),
    ("LRR", "Location-Report", 8388621),
    ("RIR", "LCS-Routing-Info", 8388622),
    ("SLR", "Spending-Limit", 8388635),
    ("SNR", "Spending-Status-Notification", 8388636),
    ("SIR", "Subscriber-Information", 8388641),
    ("OFR", "MO-Forward-Short-Message", 8388645),
    ("TFR", "MT-Forward-Short-Message", 8388646),
    ("SRR", "Send-Routing-Info-for-SM", 8388647),
    ("ALR", "Alert-Service-Centre", 8388648),
    ("RDR", "Report-SM-Delivery-Status", 8388649),
    ("TER", "Trigger-Establishment", 8388656),
    ("CIR", "Configuration-Information", 8388718),
    ("RIR", "Reporting-Information", 8388719),
    ("NIR", "NIDD-Information", 8388726),
    ("CMR", "Connection-Management", 8388732),
    ("ODR", "MO-Data", 8388733),
    ("TDR", "MT-Data", 8388734),
];

/// The abbreviations that several commands have, and the code that each stands for in an application.
const SHARED_ABBREVIATIONS: &[(&str, u32, u32)] = &[
    ("PUR", S6A, PURGE_UE),
    ("PUR", SH, 307),
    ("SNR", SH, 308),
    ("SNR", SY, 8388636),
    ("RIR", SLH, 8388622),
    ("RIR", S6T, 8388719),
    ("RIR", T6A, 8388719),
];

/// Every application name with its id. The first name of an id is the one that is printed.
pub fn applications() -> impl Iterator<Item = (&'static str, u32)> + Clone {
    IETF_APPLICATIONS.iter().chain(THREE_GPP_APPLICATIONS).copied()
}

pub fn application_name(id: u32) -> Option<&'static str> {
    applications().find(|(_, known)| *known == id).map(|(name, _)| name)
}

/// Every command name with its code. An abbreviation may come with several.
pub fn commands() -> impl Iterator<Item = (&'static str, u32)> + Clone {
    COMMANDS.iter().flat_map(|&(short, long, code)| [(short, code), (long, code)])
}

/// `text` in capitals, if it is the abbreviation of several commands.
pub fn shared_abbreviation(text: &str) -> Option<&'static str> {
    SHARED_ABBREVIATIONS.iter().map(|&(short, ..)| short).find(|short| short.eq_ignore_ascii_case(text))
}

/// What a shared abbreviation stands for in these applications. If none of them has it, it is each of its commands.
pub fn codes_of_shared(abbreviation: &str, applications: &[u32]) -> Vec<u32> {
    let meanings = SHARED_ABBREVIATIONS.iter().filter(|(short, ..)| *short == abbreviation);
    let in_applications = meanings.clone().filter(|(_, application, _)| applications.contains(application));
    let mut codes: Vec<u32> = in_applications.map(|&(.., code)| code).collect();
    if codes.is_empty() {
        // Configurations that give PUR without Sh rely on its being Purge-UE alone.
        codes = if abbreviation == "PUR" { vec![PURGE_UE] } else { meanings.map(|&(.., code)| code).collect() };
    }
    codes.dedup();
    codes
}

/// The one command that a shared abbreviation stands for in `application`.
pub fn code_of_shared(abbreviation: &str, application: u32) -> Result<u32, String> {
    let codes = codes_of_shared(abbreviation, &[application]);
    if let [code] = codes[..] {
        return Ok(code);
    }
    let names: Vec<_> = codes.into_iter().filter_map(|code| command_name(None, code)).collect();
    Err(format!("`{abbreviation}` is not a command of this application; give {}", names.join(" or ")))
}

/// The abbreviation, or the full name where that could be taken for another command.
pub fn command_name(application: Option<u32>, code: u32) -> Option<&'static str> {
    let &(short, long, _) = COMMANDS.iter().find(|&&(.., known)| known == code)?;
    let is_clear = shared_abbreviation(short).is_none()
        || application.is_some_and(|application| codes_of_shared(short, &[application]) == [code]);
    Some(if is_clear { short } else { long })
}

pub fn command_name_or_code(application: u32, code: u32) -> String {
    command_name(Some(application), code).map_or_else(|| code.to_string(), String::from)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_several_commands_have_is_told_apart_by_application() {
        for (name, code) in commands() {
            let is_shared = commands().any(|(other, other_code)| other == name && other_code != code);
            let has_application = SHARED_ABBREVIATIONS.iter().any(|&(short, _, known)| (short, known) == (name, code));
            assert_eq!(is_shared, has_application, "{name}");
        }
        assert_eq!(codes_of_shared("PUR", &[]), [321]);
        assert_eq!(codes_of_shared("PUR", &[SH, S6A]), [321, 307]);
        assert_eq!(codes_of_shared("RIR", &[]), [8388622, 8388719]);
        assert_eq!(command_name(Some(SH), 307), Some("PUR"));
        assert_eq!(command_name(Some(SH), 321), Some("Purge-UE"));
    }
}
