//! Parses YAML within bounds, and says in a user's words why a text is not YAML.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Number;
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::granit_parser::ErrorKind;
use serde_saphyr::{DuplicateKeyPolicy, Error, ExternalMessageSource, NonFiniteFloatPolicy, Spanned};

use super::text::MAX_DOCUMENT_BYTES;
use super::tree::{Content, Entry, MAX_NESTING, Node, SyntaxError};

/// Keys and values, in all the files of a document. What aliases expand to counts as well.
pub const MAX_NODES: usize = 4_000_000;

const QUOTE_IT: &str = "put the value in quotes";

pub fn parse(text: &str, max_nodes: usize) -> Result<Node, SyntaxError> {
    // The bounds on nodes and bytes hold whatever the aliases do, so they need none of their own.
    let budget = serde_saphyr::budget! {
        max_depth: MAX_NESTING,
        max_nodes: max_nodes,
        max_events: 3 * MAX_NODES,
        max_total_scalar_bytes: 2 * MAX_DOCUMENT_BYTES,
        max_aliases: MAX_NODES,
        max_anchors: MAX_NODES,
        max_merge_keys: MAX_NODES,
        enforce_alias_anchor_ratio: false,
    };
    let options = serde_saphyr::options! {
        budget: budget,
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: 2 * MAX_NODES },
        // An IMSI prefix such as 00101 keeps its zeros, and a pool may be called `no`.
        leading_zero_numbers_as_strings: true,
        strict_booleans: true,
        non_finite_float_policy: NonFiniteFloatPolicy::AsString,
        reject_unsupported_tags: true,
        emit_comments: false,
        with_snippet: false,
        // They are found in the tree, each with its place.
        duplicate_keys: DuplicateKeyPolicy::PassThrough,
    };
    match serde_saphyr::from_str_with_options(text, options) {
        Ok(content) => Ok(Node::new(content, 1)),
        Err(error) => {
            let (line, column) = error.location().map_or((0, 0), |at| (at.line() as usize, at.column() as usize));
            let (problem, suggestion) = explain(&error);
            Err(SyntaxError { line, column, problem, suggestion })
        }
    }
}

/// The problem, and a suggestion.
fn explain(error: &Error) -> (String, &'static str) {
    let (problem, suggestion) = match error {
        Error::AliasError { error, .. } | Error::WithSnippet { error, .. } => return explain(error),
        Error::ExternalMessage { source, .. } if let ExternalMessageSource::Parser(error) = &**source => {
            return explain_syntax(error.kind());
        }
        Error::UnknownAnchor { .. } => return explain_syntax(&ErrorKind::UnknownAnchor),
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. } | Error::AliasReplayStackDepthExceeded { .. } => {
            return SyntaxError::too_deep();
        }
        Error::Budget { breach: BudgetBreach::Nodes { .. } | BudgetBreach::Events { .. }, .. }
        | Error::AliasReplayLimitExceeded { .. } => {
            let millions = MAX_NODES / 1_000_000;
            let problem = format!("it passes the limit of {millions} million keys and values, with aliases expanded");
            return (problem, "move subscribers to a table, or write JSON");
        }
        Error::Budget { .. } => ("its anchors and aliases stand for too much", "make them smaller, or use fewer"),
        Error::MultipleDocuments { .. } => return explain_syntax(&ErrorKind::MultipleDocumentsUnsupported),
        Error::RecursiveReferencesRequireWeakTypes { .. } => ("an alias stands inside its own anchor", "remove it"),
        Error::MergeValueNotMapOrSeqOfMaps { .. } => {
            ("`<<` is not given keys to merge", "give it an alias of an object of keys, or a list of such aliases")
        }
        Error::UnsupportedTag { .. }
        | Error::UnsupportedIncludeForm { .. }
        | Error::RoboticsTagDisabled { .. }
        | Error::TaggedScalarCannotDeserializeIntoString { .. } => return explain_syntax(&ErrorKind::MissingTagUri),
        Error::NullIntoString { .. } => ("a key is missing before the colon", "add it"),
        Error::Unexpected { .. } => ("a list or an object stands where a key should", QUOTE_IT),
        _ => ("the value cannot be read", "remove any tag before it, and put it in quotes"),
    };
    (problem.into(), suggestion)
}

fn explain_syntax(kind: &ErrorKind) -> (String, &'static str) {
    use ErrorKind::*;
    let (problem, suggestion) = match kind {
        RecursionLimitExceeded => return SyntaxError::too_deep(),
        UnknownAnchor | MissingAnchorOrAliasName => (
            "a value begins with `*` or `&`, and is no alias of an anchor above it",
            "put a pattern in quotes, as in \"*.example.net\"",
        ),
        MultipleDocumentsUnsupported | ExpectedDocumentStart | InvalidDocumentEnd => {
            ("a second document begins", "remove the `---` between them, or move it to a file that `include` lists")
        }
        MissingTagUri | UndeclaredTagHandle | InvalidTagTerminator | InvalidGlobalTagCharacter | ExpectedTagBang => (
            "a value begins with `!`, and such tags are not read",
            "use ${env:NAME} for a variable, the key `include` for a file, and quotes for text",
        ),
        TabNotAllowed | TabInBlockIndentation | TabAtBlockScalarStart | TabInIndentation | TabInPlainScalar => {
            ("a tab is used to indent", "use spaces")
        }
        UnclosedQuotedScalar | DocumentIndicatorInQuotedScalar | InvalidQuotedScalarIndent => {
            ("a quote is not closed", "close it on the line where it opens")
        }
        InvalidTrailingSingleQuotedScalar | InvalidTrailingDoubleQuotedScalar => {
            ("more follows a closing quote", "put the whole value inside the quotes, or add a comma")
        }
        UnknownQuotedScalarEscape | InvalidQuotedScalarHexEscape | InvalidUnicodeEscape => {
            ("a backslash begins no known escape", "use single quotes, or write a backslash as two")
        }
        UnclosedFlowCollection { .. }
        | MismatchedFlowCollectionEnd { .. }
        | MisplacedFlowCollectionEnd
        | UnexpectedEofFlowSequence
        | UnexpectedEofFlowMapping
        | UnexpectedEofImplicitFlowMapping
        | InvalidFlowScalarIndent => ("the brackets do not pair up", "close each `[` and `{` once"),
        ExpectedFlowMappingSeparator | ExpectedFlowSequenceSeparator => {
            ("a comma or a closing bracket is missing", "add it, or put a value that holds brackets in quotes")
        }
        MappingValueNotAllowed | InvalidColonPlacement | MappingKeyNotAllowed => (
            "a colon stands where no key can",
            "line the key up with those beside it, or put a value that holds a colon in quotes",
        ),
        SimpleKeyExpected | InvalidSimpleKey | InvalidMappingValueWhitespace | FlowMappingValueAdjacentCollection => {
            ("a key is not followed by a colon and a space", "write `key: value`")
        }
        ExpectedBlockMappingKey | ExpectedBlockSequenceEntry | InvalidIndentation | BlockSequenceEntryNotAllowed => (
            "this does not line up with the keys or items before it",
            "indent them alike, and put a value that begins with a bracket in quotes",
        ),
        BlockEntryInFlowCollection => ("a `-` stands between brackets", "part the items there with commas"),
        BomInsideDocument => ("a byte-order mark stands inside the file", "remove it, or join files with `include`"),
        ExpectedNodeContent => ("a value is missing", "add one, or remove the comma"),
        _ => ("this character cannot stand here", QUOTE_IT),
    };
    (problem.into(), suggestion)
}

impl<'de> Deserialize<'de> for Content {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Content, D::Error> {
        input.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Content;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Content, E> {
        Ok(Content::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Content, E> {
        Ok(Content::Bool(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Content, E> {
        Ok(Content::Number(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Content, E> {
        Ok(Content::Number(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Content, E> {
        Ok(Number::from_f64(value).map_or_else(|| Content::Text(value.to_string().into()), Content::Number))
    }

    fn visit_str<E>(self, value: &str) -> Result<Content, E> {
        Ok(Content::Text(value.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Content, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = input.next_element::<Spanned<Content>>()? {
            items.push(Node::new(item.value, item.referenced.line() as u32));
        }
        Ok(Content::List(items.into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Content, A::Error> {
        let mut entries = Vec::new();
        while let Some((key, content)) = input.next_entry::<Spanned<String>, Content>()? {
            let value = Node::new(content, key.referenced.line() as u32);
            entries.push(Entry { key: key.value.into(), value });
        }
        Ok(Content::Object(entries.into()))
    }
}
