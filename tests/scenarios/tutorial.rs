//! The tutorial's commands, run as it gives them, and those of the guides that need no other software.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::manual::Page;
use crate::terminal::Terminal;
use crate::transcript::agrees;

const TUTORIAL: &str = "docs/tutorial.md";

fn front_page(address: SocketAddr) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET / HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    let page = Page::read(TUTORIAL);
    let mut terminal = Terminal::open(&page);
    let mut has_opened_status_page = false;
    for block in page.blocks() {
        if let Some((_, link)) = block.introduction.split_once("Open <http://") {
            let reply = front_page(terminal.stand_in(link.split_once("/>").unwrap().0));
            assert!(reply.contains(" 200 ") && reply.contains("text/html"), "{reply}");
            has_opened_status_page = true;
        }
        terminal.enter(&block).unwrap_or_else(|difference| panic!("{difference}"));
    }
    assert!(has_opened_status_page);
}

#[test]
fn a_mistake_in_the_tutorials_file_commands_or_output_is_noticed() {
    for (right, wrong) in [
        ("pool: hss}", "pool: hs}"),
        ("$ ringroad check ", "$ ringroad verify "),
        ("(peers: 2, pools: 1", "(peers: 3, pools: 1"),
    ] {
        let mut page = Page::read(TUTORIAL);
        page.text = page.text.replace(right, wrong);
        let mut terminal = Terminal::open(&page);
        let difference = page.blocks().iter().find_map(|block| terminal.enter(block).err()).expect(wrong);
        assert!(difference.contains("router.yaml is valid"), "{difference}");
    }
}

#[test]
fn times_and_counts_may_differ_from_the_page_but_outcomes_may_not() {
    let bench = "900 answers to 900 requests in 0.46 s: 2189 a second\nresults:  900 x 2001 SUCCESS\nlost:     0\n";
    assert!(agrees(bench, &bench.replace("900", "12").replace("0.46", "3")));
    assert!(!agrees(bench, &bench.replace("2001", "2002")));
    assert!(!agrees(bench, &bench.replace("lost:     0", "lost:     1")));
    assert!(!agrees(bench, &format!("{bench}bad:      0\n")));
    assert!(!agrees(bench, ""));

    let peers = "PEER  STATE  AGE\nhss1  open   2s\n";
    assert!(agrees(peers, &peers.replace("2s", "1m 5s")));
    assert!(!agrees(peers, &peers.replace("open", "closed")));
    assert!(!agrees(peers, &peers.replace("hss1", "hss2")));

    let status = "state      running for 2s\npeers      1 of 2 open\n";
    assert!(agrees(status, &status.replace("2s", "9s, on epoll")));
    assert!(agrees(status, &status.replace("peers", "io         io_uring\npeers")));
    assert!(!agrees(status, &status.replace("running for 2s", "stopping, on epoll")));
}

#[test]
fn the_core_guides_commands_print_what_it_shows() {
    Terminal::follow("docs/guides/core-dra.md");
}

#[test]
fn the_pair_guides_commands_print_what_it_shows() {
    Terminal::follow("docs/guides/pair.md");
}
