//! Expands `${env:NAME}` in one text, and keeps secrets out of the keys that are shown.

use std::env::VarError;
use std::fmt::Write;

use super::tree::VARIABLE_START;

/// A variable with one of these as a word of its name holds a secret.
const SECRET_WORDS: [&str; 8] = ["KEY", "KEYS", "APIKEY", "PASS", "PW", "PWD", "CREDENTIAL", "CREDENTIALS"];
/// These count inside a longer word too.
const SECRET_STEMS: [&str; 5] = ["PASSWORD", "PASSWD", "PASSPHRASE", "SECRET", "TOKEN"];
/// A name that ends in one of these says where a secret is or what it is called, and holds none.
const HARMLESS_ENDINGS: [&str; 6] = ["FILE", "PATH", "DIR", "DIRECTORY", "NAME", "PREFIX"];
const MAX_NAME_BYTES: usize = 128;

/// What a text is for, which decides whether it may take a secret.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Its password is never shown.
    RedisUrl,
    /// A secret given by mistake names no file, and the fault does not quote it.
    FileToRead,
    /// It appears in `--print`, logs, metrics or traces.
    Shown,
}

pub struct Expanded {
    pub text: String,
    pub has_variables: bool,
    /// The first variable that is set to nothing, and has no default.
    pub empty_variable: Option<String>,
}

pub struct Refusal {
    pub problem: String,
    pub suggestion: String,
}

type ReadVariable = fn(&str) -> Result<String, VarError>;

/// Expands the texts of one document.
pub struct Expander {
    /// `None` for a document that may not read the environment.
    read: Option<ReadVariable>,
    /// How many more bytes the values may add.
    room: usize,
}

impl Expander {
    pub fn of_environment(room: usize) -> Expander {
        Expander { read: Some(|name| std::env::var(name)), room }
    }

    pub fn refusing() -> Expander {
        Expander { read: None, room: 0 }
    }

    /// A value is put in as text, and is not searched for more variables.
    pub fn expand(&mut self, written: &str, purpose: Purpose) -> Result<Expanded, Refusal> {
        let mut expanded = Expanded { text: String::new(), has_variables: false, empty_variable: None };
        let mut rest = written;
        while let Some((before, after)) = rest.split_once(VARIABLE_START) {
            if let Some(before) = before.strip_suffix('$') {
                expanded.text.extend([before, VARIABLE_START]);
                rest = after;
                continue;
            }
            expanded.text += before;
            let (inside, after) = after.split_once('}').ok_or_else(malformed)?;
            let (name, default) = inside.split_once(":-").map_or((inside, None), |(name, text)| (name, Some(text)));
            let value = self.value(name, default)?;
            if value.is_empty() && default.is_none() {
                expanded.empty_variable.get_or_insert_with(|| name.into());
            }
            let part = if purpose == Purpose::RedisUrl { UrlPart::between(&expanded.text, after) } else { None };
            let is_hidden = match part {
                Some(UrlPart::Start) => value.contains("://"),
                // What comes before a login's colon is the user, who is shown.
                Some(UrlPart::Login) => !name.to_ascii_uppercase().contains("PASS"),
                Some(UrlPart::Password) => true,
                None => purpose == Purpose::FileToRead,
            };
            if !is_hidden && is_secret(name, &value) {
                return Err(shown_secret(name));
            }
            expanded.text += &if part == Some(UrlPart::Password) { percent_encoded(&value) } else { value };
            expanded.has_variables = true;
            rest = after;
        }
        expanded.text += rest;
        Ok(expanded)
    }

    fn value(&mut self, name: &str, default: Option<&str>) -> Result<String, Refusal> {
        if name.is_empty() || leading_name(name) != name {
            return Err(malformed());
        }
        let variable = format!("`${{env:{name}}}`");
        let Some(read) = self.read else {
            let problem = format!("{variable} works only in a file, not in a pushed or fetched document");
            return Err(Refusal::new(problem, "write the value itself"));
        };
        let value = match (read(name), default) {
            (Ok(value), Some(default)) if value.is_empty() => default.into(),
            (Ok(value), _) => value,
            (Err(VarError::NotPresent), Some(default)) => default.into(),
            (Err(VarError::NotPresent), None) => {
                let suggestion = format!("set {name}, or give a default as in ${{env:{name}:-value}}");
                return Err(Refusal::new(format!("{variable} is not set in the environment"), suggestion));
            }
            (Err(VarError::NotUnicode(_)), _) => {
                return Err(Refusal::new(format!("{variable} is not valid UTF-8"), "set it to text"));
            }
        };
        let too_much = || Refusal::new(format!("{variable} takes the document over its size limit"), "use it less");
        self.room = self.room.checked_sub(value.len()).ok_or_else(too_much)?;
        Ok(value)
    }
}

impl Refusal {
    fn new(problem: impl Into<String>, suggestion: impl Into<String>) -> Refusal {
        Refusal { problem: problem.into(), suggestion: suggestion.into() }
    }
}

fn malformed() -> Refusal {
    let suggestion = "write ${env:NAME} with letters, digits and underscores, or $${env: for the text itself";
    Refusal::new("`${env:` is not followed by a name and `}`", suggestion)
}

fn shown_secret(name: &str) -> Refusal {
    Refusal::new(
        format!("`${{env:{name}}}` is taken for a secret, and this value is shown to operators"),
        "a secret belongs in a file, or after the colon as in redis://:${env:PASSWORD}@host, so rename the variable if it holds none",
    )
}

/// The parts of a Redis URL in which a secret may stand.
#[derive(Clone, Copy, PartialEq)]
enum UrlPart {
    Start,
    /// All that comes before the `@`.
    Login,
    Password,
}

impl UrlPart {
    fn between(before: &str, after: &str) -> Option<UrlPart> {
        match before.split_once("://") {
            None if before.is_empty() => Some(UrlPart::Start),
            Some((_, "")) if after.starts_with('@') => Some(UrlPart::Login),
            Some((_, login)) if login.contains(':') && after.contains('@') => Some(UrlPart::Password),
            _ => None,
        }
    }
}

/// RFC 3986 §2.1. A `/` or `#` in a password would otherwise end the URL's host.
fn percent_encoded(text: &str) -> String {
    let mut encoded = String::new();
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() {
            encoded.push(byte.into());
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
    }
    encoded
}

fn is_secret(name: &str, value: &str) -> bool {
    let name = name.to_ascii_uppercase();
    let mut words = name.split(|letter: char| !letter.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    let is_harmless = words.clone().next_back().is_some_and(|last| HARMLESS_ENDINGS.contains(&last));
    // Elsewhere in a name, AUTH is as likely to be Diameter's word.
    let has_secret_word = name.ends_with("_AUTH") || words.any(|word| SECRET_WORDS.contains(&word));
    let has_secret_stem = SECRET_STEMS.iter().any(|stem| name.contains(stem));
    // The shell's PWD is the working directory.
    let is_named_so = (has_secret_word || has_secret_stem) && !is_harmless && name != "PWD";
    is_named_so || value.split_once("://").is_some_and(|(_, rest)| rest.contains('@') || rest.contains("password="))
}

fn leading_name(text: &str) -> &str {
    let letters = text.bytes().take(MAX_NAME_BYTES).take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    &text[..letters.count()]
}

/// A variable as another program would have it, such as `${POD}` or `$(POD)`.
pub struct Lookalike<'a> {
    pub written: &'a str,
    name: &'a str,
}

impl Lookalike<'_> {
    pub fn advice(&self) -> String {
        format!("in a file, write `${{env:{}}}` to take it from the environment", self.name)
    }
}

pub fn lookalike(text: &str) -> Option<Lookalike<'_>> {
    text.match_indices('$').find_map(|(start, _)| {
        let candidate = &text[start..];
        let inside = candidate.strip_prefix("${").or_else(|| candidate.strip_prefix("$("))?;
        let has_prefix = |prefix: &str| inside.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        let named = if has_prefix("env:") || has_prefix("env.") { &inside[4..] } else { inside };
        let name = leading_name(named);
        let after = &named[name.len()..];
        let is_lookalike =
            !name.is_empty() && !candidate.starts_with(VARIABLE_START) && after.starts_with(['}', ')', ':']);
        // A default after the colon is not quoted.
        let length = candidate.len() - after.len() + usize::from(!after.starts_with(':'));
        is_lookalike.then(|| Lookalike { written: &candidate[..length], name })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::tree::escaped;

    fn expand(text: &str, purpose: Purpose) -> Result<String, String> {
        let read = |name: &str| match name {
            "UNSET" => Err(VarError::NotPresent),
            "EMPTY" => Ok(String::new()),
            "URL" => Ok("redis://:p@host".into()),
            _ => Ok("a/${env:B}".into()),
        };
        let outcome = Expander { read: Some(read), room: 100 }.expand(text, purpose);
        outcome.map(|expanded| expanded.text).map_err(|refusal| refusal.problem)
    }

    #[test]
    fn any_text_survives_being_escaped() {
        let pieces = ["$", "${env:", "A", "}", "{", ":-", "é"];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let text: String = (0..rng.usize(..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            assert_eq!(expand(&escaped(&text), Purpose::Shown), Ok(text.clone()));
            assert!(lookalike(&text).is_none_or(|found| text.contains(found.written)));
        }
    }

    #[test]
    fn values_are_not_expanded_again_and_defaults_fill_in() {
        let text = "${env:A} ${env:UNSET:-x} ${env:EMPTY:-y} ${env:UNSET:-}.";
        assert_eq!(expand(text, Purpose::Shown).unwrap(), "a/${env:B} x y .");
        assert!(expand(&"${env:A}".repeat(11), Purpose::Shown).unwrap_err().contains("size limit"));
    }

    #[test]
    fn a_secret_stands_only_where_it_is_hidden() {
        let url = expand("redis://u:${env:PW}@host", Purpose::RedisUrl);
        assert_eq!(url.unwrap(), "redis://u:a%2F%24%7Benv%3AB%7D@host");
        assert_eq!(expand("${env:URL}/1", Purpose::RedisUrl).unwrap(), "redis://:p@host/1");
        for shown in ["redis://${env:PW}", "redis://${env:PW}:x@host", "redis://:x@host/${env:PW}", "${env:PW}"] {
            assert!(expand(shown, Purpose::RedisUrl).is_err(), "{shown}");
        }
        for name in ["URL", "PGPASSWORD", "api_key", "KEY2", "DB_PWD", "TOKEN_B"] {
            assert!(expand(&format!("${{env:{name}}}"), Purpose::Shown).is_err(), "{name}");
        }
        for name in ["TURKEY_HSS", "KEY_PREFIX", "TOKEN_FILE", "PWD", "BYPASS"] {
            assert!(expand(&format!("${{env:{name}}}"), Purpose::Shown).is_ok(), "{name}");
        }
    }
}
