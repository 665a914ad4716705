//! `local.address` and `dscp` over SCTP, in a guest whose kernel has it.

use std::io::Read;

use socket2::{Domain, Protocol, Socket, Type};

use crate::*;

const HSS: &str = "hss.example.net";
const MME: &str = "mme.example.net";

#[test]
#[ignore = "needs QEMU, and a kernel with SCTP"]
fn associations_have_their_local_end_and_dscp() {
    guest::run("local_sctp::associations_have_their_local_end_and_dscp", || {
        let packets = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::SCTP)).unwrap();
        packets.set_nonblocking(true).unwrap();
        let listener = socket();
        listener.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        listener.listen(8).unwrap();
        let port = Port::on(HSS, listener.into());
        let keys = |dialled: u8, accepted: u8| {
            let peer = json!({
                "transport": "sctp",
                "local": {"address": "127.0.0.5:4000"},
                "sctp": {"local_addresses": ["127.0.0.5", "127.0.0.6"]},
                "dscp": dialled,
            });
            let listener = json!({"address": "127.0.0.1:4001", "transport": "sctp", "dscp": accepted});
            json!({"peers": [merged(port.peer(), peer)], "listen": [listener]})
        };
        let router = Router::start(2, keys(46, 26));

        let (mut hss, cer) = port.greet();
        assert_eq!(hss.socket().peer_addr().unwrap().port(), 4000);
        let mut addresses: Vec<_> = cer.all(HOST_IP_ADDRESS).map(|address| address.data[5]).collect();
        addresses.sort();
        assert_eq!(addresses, [5, 6]);
        hss.send(&cer.answer(HSS, 2001).with_all(capabilities(&[S6A])));
        let client = socket();
        client.connect(&router.address.into()).unwrap();
        let mut mme = Link::over(client.into(), MME).introduced(&[S6A]);
        let mut dscps = || [(&mut hss, 4000), (&mut mme, 4001)].map(|(link, port)| dscp_of_dwa(link, port, &packets));
        assert_eq!(dscps(), [46, 26]);
        assert_eq!(router.put(&Router::configuration(2, keys(10, 34))).0, 200);
        assert_eq!(dscps(), [10, 34]);
    });
}

fn socket() -> Socket {
    Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).unwrap()
}

/// Has the router send a DWA, and reads the last IPv4 packet that came from its `port`.
fn dscp_of_dwa(link: &mut Link, port: u16, mut packets: &Socket) -> u8 {
    link.assert_idle();
    let mut dscp = None;
    let mut packet = [0; 2048];
    while packets.read(&mut packet).is_ok() {
        if packet[20..22] == port.to_be_bytes() {
            dscp = Some(packet[1] >> 2);
        }
    }
    dscp.unwrap()
}
