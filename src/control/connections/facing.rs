//! The addresses that the outside is told of in Host-IP-Address.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use crate::config::Transport;
use crate::transport::Connection;

/// An association that is bound to a wildcard has every address of this machine, the inner ones too. The outside is
/// given only the one that faces it.
pub fn outward_addresses(connection: &Connection, is_bound_to_wildcard: bool) -> Vec<IpAddr> {
    if connection.transport != Transport::Sctp || !is_bound_to_wildcard {
        return connection.local_addresses.clone();
    }
    vec![source_towards(connection.remote).unwrap_or(unspecified_like(connection.remote))]
}

/// Connecting a UDP socket asks the routing table, and sends nothing.
fn source_towards(remote: SocketAddr) -> io::Result<IpAddr> {
    let socket = UdpSocket::bind((unspecified_like(remote), 0))?;
    socket.connect(remote)?;
    Ok(socket.local_addr()?.ip())
}

fn unspecified_like(remote: SocketAddr) -> IpAddr {
    if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpStream;

    use super::*;
    use crate::control::configuration::Config;
    use crate::control::connections::listeners::Listeners;

    /// Few kernels that run tests have SCTP, so a TCP connection is given an association's fields.
    #[tokio::test]
    async fn only_an_association_on_a_wildcard_is_cut_to_the_address_that_faces_its_peer() {
        let config = Config::parse("node: {host: a.net, realm: net}\nlisten: [{address: '127.0.0.1:0'}]").unwrap();
        let mut listeners = Listeners::default();
        listeners.configure(&config.document).unwrap();
        let _client = TcpStream::connect(listeners.addresses()[0]).await.unwrap();
        let mut connection = listeners.next().await.unwrap().connection.unwrap();
        let all = [IpAddr::from([10, 0, 0, 1]), IpAddr::from([127, 0, 0, 1])];
        connection.transport = Transport::Sctp;
        connection.local_addresses = all.to_vec();
        assert_eq!(outward_addresses(&connection, false), all);
        assert_eq!(outward_addresses(&connection, true), all[1..]);
    }
}
