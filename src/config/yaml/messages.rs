//! Says in a user's words why a text is not YAML. The parser's own words are those of the grammar.

use serde_saphyr::granit_parser::ErrorKind;

use crate::config::tree::SyntaxError;

/// The problem, and a suggestion.
pub fn explain(kind: &ErrorKind) -> (String, &'static str) {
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
        _ => ("this character cannot stand here", "put the value in quotes"),
    };
    (problem.into(), suggestion)
}
