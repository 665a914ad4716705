//! The router's configurations in the manual's page on these programs.

use crate::*;

#[test]
fn the_manuals_examples_pass_check_without_a_warning() {
    let page = include_str!("../../../docs/guides/network-functions.md");
    let blocks = page.split("```yaml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let examples: Vec<_> = blocks.collect();
    assert!(!examples.is_empty());
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("router.yaml");
    for example in examples {
        std::fs::write(&file, example).unwrap();
        let output = ringroad().args(["check", "--config"]).arg(&file).output().unwrap();
        let complaints = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && complaints.is_empty(), "{example}\n{complaints}");
    }
}
