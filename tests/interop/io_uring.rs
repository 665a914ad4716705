//! What only a machine that allows io_uring can show. They also prove that CI's other tests have run on it.

use crate::*;

const WORKERS: usize = 16;

#[test]
#[ignore = "needs a kernel that allows io_uring"]
fn auto_takes_io_uring_where_it_works() {
    let router = Router::start(3, json!({}));
    assert_eq!(router.json("/v1/status")["io"], "io_uring");
    assert_eq!(router.logged(&json!({"message": "the workers use io_uring"})).len(), 1);
}

#[test]
#[ignore = "needs a kernel that allows io_uring"]
fn a_low_limit_on_locked_memory_is_named_with_its_remedy() {
    let document = Router::configuration(1, json!({"cores": {"io": "io_uring"}})).to_string();
    let script = r#"ulimit -l 64; exec "$0" run --config - <<<"$1""#;
    let output = Command::new("bash").args(["-c", script, env!("CARGO_BIN_EXE_ringroad"), &document]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("raise it with `ulimit -l`"), "{output:?}");
}

#[test]
#[ignore = "needs a kernel that allows io_uring"]
fn idle_workers_do_not_count_as_iowait() {
    assert_idle_workers_are_not_in_iowait();
}

/// The kernel counts such threads for the whole machine, so a few may be other programs'.
pub fn assert_idle_workers_are_not_in_iowait() {
    let router = Router::start(WORKERS, json!({"cores": {"io": "io_uring"}}));
    let mut clients = router.clients(WORKERS);
    for client in &mut clients {
        client.assert_idle();
    }
    let mut samples: Vec<usize> = (0..21).map(|_| threads_in_iowait()).collect();
    samples.sort_unstable();
    assert!(samples[10] < WORKERS / 2, "{samples:?}");
}

fn threads_in_iowait() -> usize {
    std::thread::sleep(std::time::Duration::from_millis(20));
    let statistics = std::fs::read_to_string("/proc/stat").unwrap();
    statistics.lines().find_map(|line| line.strip_prefix("procs_blocked ")).unwrap().parse().unwrap()
}
