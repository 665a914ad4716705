//! Which node of a cluster has which keys (the Redis Cluster specification).

use std::ops::RangeInclusive;

use redis::Value;

use super::settings::Address;

pub const SLOTS: usize = 16_384;

/// One entry of the reply to CLUSTER SLOTS.
#[derive(Debug, PartialEq)]
pub struct Shard {
    pub slots: RangeInclusive<usize>,
    pub primary: Address,
    pub replicas: Vec<Address>,
}

/// No key of ours has a hash tag.
pub fn slot_of(key: &[u8]) -> usize {
    usize::from(crc16::State::<crc16::XMODEM>::calculate(key)) % SLOTS
}

/// `None` if it is no such reply. `asked` is the host that gave it.
pub fn shards(reply: &Value, asked: &str) -> Option<Vec<Shard>> {
    let shard = |entry: &Value| {
        let [Value::Int(first), Value::Int(last), primary, replicas @ ..] = entry.as_sequence()? else { return None };
        let slot = |number: &i64| usize::try_from(*number).ok().filter(|slot| *slot < SLOTS);
        let replicas = replicas.iter().filter_map(|replica| node(replica, asked)).collect();
        Some(Shard { slots: slot(first)?..=slot(last)?, primary: node(primary, asked)?, replicas })
    };
    reply.as_sequence()?.iter().map(shard).collect()
}

/// The slot and the node in what follows MOVED or ASK.
pub fn redirect(details: &str, asked: &str) -> Option<(usize, Address)> {
    let (slot, address) = details.split_once(' ')?;
    let (host, port) = address.rsplit_once(':')?;
    Some((slot.parse().ok().filter(|slot| *slot < SLOTS)?, (host_or(host, asked), port.parse().ok()?)))
}

fn node(entry: &Value, asked: &str) -> Option<Address> {
    let [host, Value::Int(port), ..] = entry.as_sequence()? else { return None };
    let host = if let Value::BulkString(host) = host { str::from_utf8(host).ok()? } else { "" };
    Some((host_or(host, asked), u16::try_from(*port).ok()?))
}

/// A node that does not know its own address leaves it out.
fn host_or(host: &str, asked: &str) -> String {
    if host.is_empty() { asked } else { host.trim_matches(['[', ']']) }.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_has_the_slot_that_redis_gives_it() {
        assert_eq!(slot_of(b"123456789"), 0x31c3);
    }

    #[test]
    fn a_redirect_may_leave_out_the_host_or_give_an_ipv6_address() {
        assert_eq!(redirect("7 :6380", "a"), Some((7, ("a".into(), 6380))));
        assert_eq!(redirect("7 ::1:6380", "a"), Some((7, ("::1".into(), 6380))));
        assert_eq!(redirect("16384 b:6380", "a"), None);
    }
}
