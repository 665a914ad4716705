//! Names in `connect`. The system's resolver looks them up, so this runs in a guest, whose name server it can choose.

use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};

use crate::support::name_server::{Fault, Kind, NameServer};
use crate::*;

const NAME: &str = "address.example.net";

#[test]
#[ignore = "needs QEMU, and a kernel"]
fn a_name_keeps_its_addresses_while_queries_fail() {
    guest::run("host_names::a_name_keeps_its_addresses_while_queries_fail", || {
        std::fs::create_dir_all("/etc").unwrap();
        std::fs::write("/etc/resolv.conf", "nameserver 127.0.0.1\n").unwrap();
        let dns = NameServer::on(UdpSocket::bind("127.0.0.1:53").unwrap(), 1);
        dns.add_address(NAME, Ipv4Addr::LOCALHOST.into());
        // Nothing listens there.
        dns.add_address(NAME, Ipv6Addr::LOCALHOST.into());
        let port = Port::new("hss.example.net");
        let peer = json!({"host": port.host, "connect": format!("{NAME}:{}", port.address().port())});
        let router = Router::start(1, Router::pool_of([peer]));
        let mut hss = port.open(&[S6A]);
        let faults =
            [(Fault::ServFail, None), (Fault::Refused, Some(Fault::Refused)), (Fault::Silence, Some(Fault::Silence))];
        for (earlier, (of_a, of_aaaa)) in faults.into_iter().enumerate() {
            dns.set_fault(NAME, Kind::A, Some(of_a));
            dns.set_fault(NAME, Kind::Aaaa, of_aaaa);
            hss.reset();
            hss = port.open_unconfirmed(&[S6A]);
            hss.pass_reopen();
            let warning = json!({"message": "a DNS query failed", "name": NAME});
            eventually("a warning", || (router.logged(&warning).len() > earlier).then_some(()));
        }
        for kind in [Kind::A, Kind::Aaaa] {
            dns.set_fault(NAME, kind, None);
            dns.remove(NAME, kind);
        }
        hss.reset();
        router.await_log(json!({"message": "dial failed", "cause": "has no address"}));
    });
}
