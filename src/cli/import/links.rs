//! Writes `listen`, `peers` and `accept`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use serde_json::{Value, json};

use super::notes::{Error, Notes, Place};
use super::security::Security;
use super::settings::{ConnectPeer, Options, Settings};
use super::whitelist::Entry;
use super::yaml::Item;
use crate::config::Address;

const DEFAULT_STREAMS: u16 = 30;
const MAX_STREAMS: u16 = 1024;
/// No connection comes from this address.
const NOWHERE: &str = "0.0.0.0/32";

pub struct Links<'a> {
    pub settings: &'a Settings,
    pub security: &'a Security,
    pub follows_redirects: bool,
}

impl Links<'_> {
    pub fn listeners(&self, main: &Place, notes: &mut Notes) -> Result<Vec<Item>, Error> {
        let Settings { options, tls_port, sctp_streams, .. } = self.settings;
        let addresses = self.local_addresses(notes);
        if let Some(streams) = sctp_streams {
            if options.no_sctp {
                notes.add(&streams.place, "SCTP_streams", "not carried over: No_SCTP is set");
            } else if streams.value > MAX_STREAMS {
                notes.add(&streams.place, "SCTP_streams", format_args!("Ringroad sends on {MAX_STREAMS} at most"));
            }
        }
        let port = options.port.unwrap_or(Address::DIAMETER_PORT);
        let tls_place = tls_port.as_ref().map_or(main, |port| &port.place);
        let tls_port = tls_port.as_ref().map_or(Address::TLS_PORT, |port| port.value);
        if port == tls_port && port != 0 {
            return Err(tls_place.error(format_args!("Port and SecPort are both {port}")));
        }
        let mut listeners = Vec::new();
        if port != 0 && !options.no_tcp {
            listeners.extend(addresses.iter().map(|address| listener(true, *address, port)));
        }
        if port != 0 && !options.no_sctp {
            for is_ipv4 in [true, false] {
                let family: Vec<_> = addresses.iter().copied().filter(|address| address.is_ipv4() == is_ipv4).collect();
                let Some((first, others)) = family.split_first() else { continue };
                let mut item = listener(true, *first, port);
                self.use_sctp(&mut item, others);
                listeners.push(item);
            }
        }
        if tls_port != 0 && !options.no_sctp {
            notes.add(tls_place, "SecPort", "not carried over for SCTP: Ringroad has TLS only over TCP");
        }
        if tls_port != 0 && !options.no_tcp {
            if let Some(cause) = self.security.fault() {
                notes.add(tls_place, "SecPort", format_args!("the TLS listener is commented out: {cause}"));
            }
            for address in addresses {
                let mut item = listener(self.security.is_usable(), address, tls_port);
                item.set_if(self.security.is_usable(), "tls", self.security.section(false));
                listeners.push(item);
            }
        }
        Ok(listeners)
    }

    fn local_addresses(&self, notes: &mut Notes) -> Vec<IpAddr> {
        let Settings { options, listen_on, .. } = self.settings;
        for address in listen_on.iter().filter(|address| !options.allows(address.value)) {
            notes.add(&address.place, "ListenOn", "not carried over: No_IP or No_IPv6 rules it out");
        }
        let mut addresses: Vec<_> = listen_on.iter().map(|address| address.value).collect();
        if addresses.is_empty() {
            addresses = vec![Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
        }
        addresses.retain(|address| options.allows(*address));
        addresses
    }

    fn use_sctp(&self, item: &mut Item, local_addresses: &[IpAddr]) {
        let streams = self.settings.sctp_streams.as_ref().map_or(DEFAULT_STREAMS, |streams| streams.value);
        let mut sctp = json!({"streams": streams.min(MAX_STREAMS)});
        if !local_addresses.is_empty() {
            sctp["local_addresses"] = json!(local_addresses);
        }
        item.set("transport", "sctp");
        item.set("sctp", sctp);
    }

    pub fn dialled(&self, peer: &ConnectPeer, notes: &mut Notes) -> Item {
        let options = peer.options.under(&self.settings.options);
        let mut note = |text: &str| notes.add(&peer.place, &format!("ConnectPeer {}", peer.host), text);
        let needs_tls = !peer.no_tls;
        let is_inband = needs_tls && options.inband_tls;
        let fault = match self.security.fault() {
            _ if !needs_tls => None,
            _ if options.no_tcp => Some("Ringroad has no TLS over SCTP. Use TCP, or IPsec and no `tls`"),
            fault => fault,
        };
        let port = options.port.unwrap_or(Address::default_port(needs_tls && !is_inband));
        let addresses = addresses(peer, &options, port, &mut note);
        let is_sctp = chooses_sctp(peer, &options, &mut note) && !addresses.is_empty();

        let mut item = Item::default();
        item.comment(&peer.place);
        item.set("host", peer.host.as_str());
        if !addresses.is_empty() {
            item.set_if(fault.is_none(), "connect", Vec::from_iter(addresses.iter().map(Address::to_string)));
        }
        if is_sctp {
            let is_reached = |local: &IpAddr| {
                let is_of_family = |remote: IpAddr| remote.is_ipv4() == local.is_ipv4();
                options.allows(*local) && addresses.iter().any(|remote| remote.host.parse().map_or(true, is_of_family))
            };
            let local = self.settings.listen_on.iter().map(|local| local.value).filter(|local| !local.is_unspecified());
            self.use_sctp(&mut item, &Vec::from_iter(local.filter(is_reached)));
        }
        if needs_tls {
            self.use_tls(&mut item, is_inband, fault, &mut note);
        } else if peer.options.inband_tls {
            note("with both No_TLS and TLS_old_method, the link is now always without TLS");
        }
        if peer.options.realm.is_some() {
            note("its Realm is not enforced, so it is admitted even if it announces another");
        }
        let timers = timers(&peer.options);
        if !timers.is_empty() {
            item.set("timers", Value::from_iter(timers));
        }
        self.finish(item)
    }

    /// For `peers`, where it stays even if it cannot connect, since pools may name it.
    pub fn awaited(&self, host: &str, entry: &Entry, notes: &mut Notes) -> Item {
        let mut item = Item::default();
        item.comment(&entry.place);
        item.set("host", host);
        if !entry.allows_plain {
            let mut note = |text: &str| notes.add(&entry.place, host, text);
            self.use_tls(&mut item, entry.allows_inband_tls, self.security.fault(), &mut note);
        }
        self.finish(item)
    }

    /// For `accept`.
    pub fn accepted(&self, entry: &Entry, notes: &mut Notes) -> Item {
        if entry.allows_plain && entry.allows_inband_tls {
            let text = "ALLOW_OLD_TLS is not carried over: beside ALLOW_IPSEC, freeDiameter ignores it too";
            notes.add(&entry.place, &entry.pattern.to_string(), text);
        }
        self.awaited(&entry.pattern.to_string(), entry, notes)
    }

    /// A peer that needs TLS and cannot have it is shut out, and never spoken to in the clear.
    fn use_tls(&self, item: &mut Item, is_inband: bool, fault: Option<&str>, note: &mut impl FnMut(&str)) {
        item.set_if(fault.is_none(), "tls", self.security.section(is_inband));
        if let Some(cause) = fault {
            note(&format!("it needs TLS, so it is shut out: {cause}"));
            item.comment("It is shut out. To let it in, remove `from` and restore the keys that are commented out.");
            item.set("from", NOWHERE);
        }
    }

    fn finish(&self, mut item: Item) -> Item {
        if !self.follows_redirects {
            item.set("follow_redirects", false);
        }
        item
    }
}

fn listener(is_in_force: bool, address: IpAddr, port: u16) -> Item {
    let mut item = Item::default();
    item.set_if(is_in_force, "address", SocketAddr::new(address, port).to_string());
    item
}

/// With no ConnectTo, the peer's own name is looked up.
fn addresses(peer: &ConnectPeer, options: &Options, port: u16, note: &mut impl FnMut(&str)) -> Vec<Address> {
    let own_name = [peer.host.to_string()];
    let mut addresses = Vec::new();
    for host in if peer.addresses.is_empty() { &own_name[..] } else { &peer.addresses } {
        match host.parse() {
            Ok(ip) if !options.allows(ip) => note(&format!("{ip} is not dialled, as No_IP or No_IPv6 rules it out")),
            Err(_) if host.parse::<Address>().is_err() => note("it is not dialled, as its name cannot be looked up"),
            ip => {
                if ip.is_err() && (options.no_ipv4 || options.no_ipv6) {
                    note("No_IP and No_IPv6 are not carried over for a name, whose addresses are all tried");
                }
                addresses.push(Address { host: host.clone(), port: Some(port) });
            }
        }
    }
    addresses
}

/// freeDiameter tries one transport after the other, and Ringroad dials with one.
fn chooses_sctp(peer: &ConnectPeer, options: &Options, note: &mut impl FnMut(&str)) -> bool {
    if options.no_tcp || options.no_sctp {
        return options.no_tcp && peer.no_tls;
    }
    // A peer with no address is likely to dial us, and `transport: sctp` would refuse it over TCP.
    let is_sctp = peer.no_tls && !options.prefers_tcp && !peer.addresses.is_empty();
    note(match is_sctp {
        true => "it uses SCTP, with no fallback to TCP. If the peer speaks TCP, remove `transport` and `sctp`",
        false if peer.no_tls => "it is dialled over TCP only. If the peer listens on SCTP, add `transport: sctp`",
        false => "it is dialled over TCP only, as Ringroad has no TLS over SCTP",
    });
    is_sctp
}

pub fn timers(options: &Options) -> Vec<(&'static str, String)> {
    let both = [("reconnect", options.reconnect_seconds), ("watchdog", options.watchdog_seconds)];
    both.into_iter().filter_map(|(key, seconds)| Some((key, format!("{}s", seconds?)))).collect()
}
