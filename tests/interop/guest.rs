//! Runs a test inside a QEMU guest, on a Debian kernel that has SCTP.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::*;

const MARK: &str = "RINGROAD_IN_GUEST";
/// In the order in which they load.
const MODULES: [&str; 6] = ["crc32c_generic", "libcrc32c", "udp_tunnel", "ip6_udp_tunnel", "sctp", "veth"];

/// On the host, boots a guest that runs the test called `name`. In the guest, runs `test`.
pub fn run(name: &str, test: impl FnOnce()) {
    if std::env::var_os(MARK).is_some() {
        return test();
    }
    let kernel = std::env::var("RINGROAD_KERNEL").expect("an unpacked kernel package; scripts/interop fetches one");
    let find = |pattern: &str| output_of(Command::new("find").args([&kernel, "-name", pattern])).trim().to_owned();
    let (scratch, own) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let root = scratch.path().join("root");
    let programs =
        ["/bin/busybox", "/bin/ip", "/usr/bin/timeout", "/usr/bin/freeDiameterd", env!("CARGO_BIN_EXE_ringroad")];
    let extensions = ["acl_wl", "rt_default"].map(|name| format!("/usr/lib/freeDiameter/{name}.fdx").into());
    programs
        .map(PathBuf::from)
        .into_iter()
        .chain(extensions)
        .chain([own.clone()])
        .for_each(|program| install(&root, &program));

    let mut init = "#!/bin/busybox sh\nbusybox mkdir -p /proc /sys /dev /tmp /run\n".to_owned();
    init += "for kind in proc:proc sysfs:sys devtmpfs:dev; do busybox mount -t ${kind%:*} none /${kind#*:}; done\n";
    for module in MODULES {
        let (file, target) = (find(&format!("{module}.ko*")), format!("{module}.ko"));
        // A kernel may have one built in.
        if fs::copy(file, root.join(&target)).is_ok() {
            init += &format!("busybox insmod /{target}\n");
        }
    }
    init += &format!(
        "/bin/ip link set lo up\n{MARK}=1 {} --ignored --exact {name} --nocapture\nbusybox poweroff -f\n",
        own.display()
    );
    fs::write(root.join("init"), init).unwrap();
    fs::set_permissions(root.join("init"), fs::Permissions::from_mode(0o755)).unwrap();
    output_of(Command::new("sh").current_dir(&root).args(["-c", "find . | cpio -o -H newc --quiet > ../initrd"]));

    let machine =
        "400 qemu-system-x86_64 -accel tcg -cpu max -smp 2 -m 1536 -nic none -nographic -no-reboot -initrd initrd";
    let mut qemu = Command::new("timeout");
    qemu.current_dir(&scratch).args(machine.split(' ')).args(["-kernel", &find("vmlinuz*")]);
    let console = output_of(qemu.args(["-append", "console=ttyS0 quiet panic=-1"]).stdin(Stdio::null()));
    assert!(console.contains("1 passed; 0 failed"), "{console}");
}

/// As `run`, but the test's routers have to use epoll.
pub fn run_without_io_uring(name: &str, test: impl FnOnce()) {
    run(name, || {
        seccomp::forbid(&seccomp::IO_URING_CALLS, seccomp::failing_with(libc::EPERM));
        test();
    });
}

/// Copies a program and its libraries to the same places under `root`.
fn install(root: &Path, program: &Path) {
    let needs = String::from_utf8(Command::new("ldd").arg(program).output().unwrap().stdout).unwrap();
    for file in needs.split_whitespace().filter(|word| word.starts_with('/')).map(Path::new).chain([program]) {
        let copy = root.join(file.strip_prefix("/").unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        output_of(Command::new("strip").args(["--strip-debug", "-o"]).args([&copy, file]));
    }
}
