//! Reads a tree as the document's types, reporting every fault rather than the first.
//!
//! serde stops at an error. So the faulty value is reported and left out, and the tree is read again. Those passes skip
//! what has been found sound, so that a hundred faults at the end of a long list cost no more than one.

mod mismatch;
mod reader;
mod reading;

use std::marker::PhantomData;

use serde::de::DeserializeOwned;

pub use self::reader::ONE_OR_MANY;
use self::reader::Reader;
use self::reading::{Pass, Reading};
use super::faults::Findings;
use super::places::Trail;
use super::tree::{Node, Verdict};

/// `document_bytes` is the size of the text, which bounds the memory that its lists may take.
pub fn deserialize<T: DeserializeOwned>(
    node: &Node,
    trail: &Trail,
    document_bytes: usize,
    findings: &mut Findings,
) -> Option<T> {
    let reading = Reading::new(document_bytes, findings);
    let mut pass = Pass::Whole;
    let typed = loop {
        if reading.is_full() || node.verdict() == Verdict::Faulty {
            break None;
        }
        reading.begin(pass);
        pass = match Reader::new(node, trail, &reading).read(PhantomData) {
            Ok(typed) if pass == Pass::Whole => break Some(typed),
            Ok(_) => Pass::Whole,
            Err(_) => Pass::Unread,
        };
    };
    reading.finish();
    typed
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_whole_number_may_have_quotes_or_a_point_but_no_fraction() {
        let list = Node::from(json!([1, "2", 3.0, " 4.0", 5.5, "6.000", -7, 256]));
        let mut findings = Findings::default();
        assert_eq!(deserialize::<Vec<u8>>(&list, &Trail::Top, 0, &mut findings), Some(vec![1, 2, 3, 4]));
        let (faults, _) = findings.finish();
        assert_eq!(Vec::from_iter(faults.iter().map(|fault| &fault.place)), ["[4]", "[5]", "[6]", "[7]"]);
    }
}
