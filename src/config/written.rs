//! A document as its author wrote it: where each value stands, and which texts came from the environment.

use std::collections::{BTreeMap, HashMap};

use super::tree::{Content, Expansion, Node};

/// A finding about a whole section is not compared with more of its texts than this.
const MAX_COMPARED_TEXTS: usize = 1000;
/// A shorter text could be a word or a number of the message's own.
const MIN_UNQUOTED_BYTES: usize = 3;

pub struct Written {
    tree: Node,
    /// Each text that has variables as it is written, by what it expands to in lower case.
    by_expansion: HashMap<String, String>,
    /// The same for those that may be secrets, by the text itself.
    secrets: BTreeMap<String, String>,
}

impl Written {
    pub fn new(tree: Node, has_variables: bool) -> Written {
        let mut expansions = Vec::new();
        if has_variables {
            collect_expansions(&tree, usize::MAX, &mut expansions);
        }
        let by_expansion = expansions.iter().map(|it| (it.text.trim().to_ascii_lowercase(), it.written.clone()));
        let secrets = expansions.iter().filter(|it| it.may_be_secret);
        let secrets = secrets.map(|it| (it.text.trim().to_owned(), it.written.clone())).collect();
        Written { by_expansion: by_expansion.collect(), secrets, tree }
    }

    pub fn tree(&self) -> &Node {
        &self.tree
    }

    /// The value that `steps` lead to, or its nearest parent that is written.
    /// Each position in `steps` becomes the one that the item has in its own file.
    pub fn find(&self, steps: &mut [String]) -> Option<&Node> {
        let mut found = None;
        for step in steps {
            let parent: &Node = found.unwrap_or(&self.tree);
            let items = parent.items();
            if let Some(value) = parent.get(step) {
                found = Some(value);
            } else if let Some(index) = step.parse::<usize>().ok().filter(|index| *index < items.len()) {
                let first_of_file = items.partition_point(|item| item.position().file < items[index].position().file);
                *step = (index - first_of_file).to_string();
                found = Some(&items[index]);
            } else if step != "0" {
                // With 0, one value stands for a list.
                break;
            }
        }
        found
    }

    /// `message`, which is about `node`, with the variables there in place of their values.
    pub fn conceal(&self, mut message: String, node: &Node) -> String {
        if self.by_expansion.is_empty() {
            return message;
        }
        let mut expansions = Vec::new();
        collect_expansions(node, MAX_COMPARED_TEXTS, &mut expansions);
        for expansion in expansions {
            message = conceal(&message, expansion);
        }
        message
    }

    /// The same for secrets, wherever they stand. A fault at one key may be about the file that another names.
    pub fn conceal_secrets(&self, mut message: String) -> String {
        for (text, written) in &self.secrets {
            message = replace_bare(&message, text, written).unwrap_or(message);
        }
        message
    }

    /// The same for what `message` quotes from elsewhere in the document.
    pub fn conceal_quoted(&self, message: &str) -> String {
        replace_quoted(message, |quoted| self.by_expansion.get(&quoted.to_ascii_lowercase()).map(String::as_str))
    }
}

fn collect_expansions<'a>(node: &'a Node, most: usize, found: &mut Vec<&'a Expansion>) {
    if let Content::Expanded(expansion) = node.content() {
        found.push(expansion);
    }
    for below in node.items().iter().chain(node.entries().iter().map(|entry| &entry.value)) {
        if found.len() < most {
            collect_expansions(below, most, found);
        }
    }
}

/// `message` with the expansion as it is written, in whichever form the message has its text.
pub fn conceal(message: &str, Expansion { written, text, .. }: &Expansion) -> String {
    let as_json = serde_json::Value::from(text.as_str()).to_string();
    let in_quotes = [format!("`{text}`"), format!("`{}`", text.trim()), as_json, format!("{text:?}")];
    if let Some(quoted) = in_quotes.iter().find(|quoted| message.contains(*quoted)) {
        return message.replace(quoted, &format!("`{written}`"));
    }
    let (problem, suggestion) = match message.rfind("; ") {
        Some(at) if !text.contains("; ") => message.split_at(at),
        _ => (message, ""),
    };
    let as_number = text.trim().trim_start_matches(['+', '0']);
    if let Some(concealed) = [text, text.trim(), as_number].iter().find_map(|form| replace_bare(problem, form, written))
    {
        return concealed + suggestion;
    }
    // A message may quote one part, such as a step of an AVP's path.
    let whole = text.to_ascii_lowercase();
    let if_part = |quoted: &str| whole.contains(&quoted.to_ascii_lowercase()).then_some(written.as_str());
    replace_quoted(problem, if_part) + suggestion
}

/// Replaces `text` wherever it is not part of a longer word. `None` if it is nowhere.
fn replace_bare(message: &str, text: &str, with: &str) -> Option<String> {
    if text.is_empty() {
        return None;
    }
    let mut replaced = String::new();
    let mut copied = 0;
    for (start, _) in message.match_indices(text) {
        let end = start + text.len();
        let is_in_word =
            message[..start].ends_with(char::is_alphanumeric) || message[end..].starts_with(char::is_alphanumeric);
        if !is_in_word && (start == 0 || text.len() >= MIN_UNQUOTED_BYTES) {
            replaced += &message[copied..start];
            replaced += with;
            copied = end;
        }
    }
    (copied > 0).then(|| replaced + &message[copied..])
}

/// Replaces each part between backticks for which `replacement` has another.
fn replace_quoted<'a>(message: &str, replacement: impl Fn(&str) -> Option<&'a str>) -> String {
    let mut parts = Vec::from_iter(message.split('`'));
    for quoted in parts.iter_mut().skip(1).step_by(2).filter(|quoted| !quoted.is_empty()) {
        *quoted = replacement(quoted).unwrap_or(quoted);
    }
    parts.join("`")
}
