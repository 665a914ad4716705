//! Checks that a document's values are in range and agree with each other.

mod bindings;
mod checker;
mod edge;
mod matching;
mod node;
mod observing;
mod peers;
mod rewrite;
mod routes;
mod transport;

use self::checker::Checker;
use super::document::Document;
use super::effort::Effort;
use super::faults::Findings;

pub fn check(document: &Document, findings: &mut Findings) {
    let effort = Effort::default();
    let mut checker = Checker::new(document, findings, &effort);
    checker.node();
    checker.listeners();
    document.admin.check(checker.findings);
    checker.limits();
    checker.traffic();
    checker.timers("/timers", &document.timers);
    checker.peers();
    checker.pools();
    checker.routes();
    checker.discovery();
    checker.edge();
    checker.bindings();
    checker.observing();
    effort.report("", "peers, listeners and partners", findings);
}
