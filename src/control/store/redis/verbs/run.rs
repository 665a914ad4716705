//! One operation, and how it finds, renews and removes records of either format.

use futures_util::future::{join_all, try_join, try_join_all};

use crate::control::store::redis::failure::Failure;
use crate::control::store::redis::format1::Format1;
use crate::control::store::redis::format2::Format2;
use crate::control::store::redis::stored::{Keyspace, Stored};
use crate::control::store::redis::task::Task;
use crate::store::keys::{self, shortened};
use crate::store::{FormerKeys, Key, Kind, Operation, Record, Reply, Slot, State};
use crate::time::Time;

pub type Outcome = Result<Reply<Vec<u8>>, Failure>;

/// One operation on its way through Redis.
pub struct Run<'a> {
    pub(super) operation: Operation<'a>,
    pub(super) former_keys: FormerKeys,
    /// When it was asked for. A write that has been kept is as old as that.
    pub(super) now: Time,
    pub(super) refuses: bool,
    pub(super) current: Format2<'a>,
    pub(super) former: Format1<'a>,
}

impl<'a> Run<'a> {
    pub fn new(task: &'a Task, keyspace: Keyspace<'a>) -> Run<'a> {
        let operation = task.operation();
        let former_keys = operation.former_keys.copied().unwrap_or_default();
        Run {
            operation,
            former_keys,
            now: task.stamp,
            refuses: task.terms.refuses,
            current: Format2(keyspace),
            former: Format1(keyspace),
        }
    }

    pub(super) async fn own(&self) -> Result<Option<Stored>, Failure> {
        let subject = self.operation.subject;
        // Format 1 has one key for a Session-Id in any application, but no Rx record there has a shared key.
        let is_of_gx = |stored: &Stored| stored.former_keys.is_some() && stored.record.subject.kind == Kind::Gx;
        let own = self.read(subject.own, self.former_keys.session).await?;
        Ok(own.filter(|own| subject.kind != Kind::Dependent || !is_of_gx(own)))
    }

    pub(super) async fn read(&self, own: Key, in_format_1: Key) -> Result<Option<Stored>, Failure> {
        if own == 0 {
            return Ok(None);
        }
        match self.current.read(own).await? {
            None => self.former.read(in_format_1).await,
            found => Ok(found),
        }
    }

    pub(super) async fn renew(&self, stored: &Stored) -> Result<(), Failure> {
        match stored.former_keys.as_deref() {
            _ if stored.record.state != State::Confirmed => Ok(()),
            Some(keys) => self.former.renew(*keys, self.operation.life).await,
            None => self.current.renew(&stored.record.subject, self.operation.life).await,
        }
    }

    pub(super) async fn remove(&self, stored: &Stored) -> Result<(), Failure> {
        match stored.former_keys.as_deref() {
            Some(keys) => self.former.remove(*keys).await,
            None => self.current.remove(&stored.record.subject).await,
        }
    }

    /// The keys of one slot are read together, and a later slot only if they give nothing.
    pub(super) async fn search(&self, may_use: impl Fn(Slot) -> bool) -> Result<Option<Stored>, Failure> {
        let Operation { search, subject, .. } = self.operation;
        let keys = Vec::from_iter(search.keys(subject).filter(|(slot, _)| may_use(*slot)));
        for of_one_slot in keys.chunk_by(|one, other| one.0 == other.0) {
            for sharers in join_all(of_one_slot.iter().map(|&(slot, key)| self.sharers(slot, key))).await {
                let ranked = sharers?.into_iter().filter_map(|it| Some((search.rank(subject, &it.record)?, it)));
                if let Some((_, best)) = ranked.max_by(|one, other| one.0.cmp(&other.0)) {
                    return Ok(Some(best));
                }
            }
        }
        Ok(None)
    }

    /// In both formats.
    async fn sharers(&self, slot: Slot, key: Key) -> Result<Vec<Stored>, Failure> {
        let former_keys = match slot {
            Slot::Ipv4 => [self.former_keys.ipv4, self.former_keys.ipv4_in_domain],
            Slot::Ipv6 => {
                let mut prefixes = self.operation.search.ipv6.into_iter().flat_map(keys::ipv6_holding);
                [prefixes.find(|prefix| shortened(*prefix) == key).unwrap_or_default(), 0]
            }
            Slot::Imsi | Slot::Msisdn => [self.former_key(slot), 0],
        };
        let current = async { self.live(slot, key, self.current.list(key).await?).await };
        let (current, former) =
            try_join(current, try_join_all(former_keys.map(|key| self.former_sharers(key)))).await?;
        Ok(former.into_iter().flatten().chain(current).collect())
    }

    pub(super) async fn live(&self, slot: Slot, key: Key, list: Vec<Key>) -> Result<Vec<Stored>, Failure> {
        let listed = self.current.read_listed(slot, key, list.into_iter()).await;
        listed.into_iter().filter_map(|(_, read)| read.transpose()).collect()
    }

    pub(super) async fn former_sharers(&self, key: Key) -> Result<Vec<Stored>, Failure> {
        if key == 0 {
            return Ok(Vec::new());
        }
        self.former.sharers(key, self.operation.subject, &self.former_keys).await
    }

    /// Of a slot that says who the subscriber is.
    pub(super) fn former_key(&self, slot: Slot) -> Key {
        if slot == Slot::Imsi { self.former_keys.imsi } else { self.former_keys.msisdn }
    }

    /// The subject's claim on the host that `followed` has.
    pub(super) fn claim_of<'b>(&self, followed: &Record<&'b [u8]>) -> Record<&'b [u8]> {
        let subject = self.operation.subject.as_recorded(State::Claimed);
        let Record { host, peer, .. } = *followed;
        Record { subject, state: State::Claimed, parent: 0, host, peer, note: 0, written: self.now }
    }

    pub(super) fn reply(&self, stored: Option<&Stored>, is_own: bool) -> Reply<Vec<u8>> {
        stored.map_or(Reply::Nothing, |stored| self.found(&stored.borrowed(), is_own))
    }

    pub(super) fn found(&self, record: &Record<&[u8]>, is_own: bool) -> Reply<Vec<u8>> {
        Reply::found(record, is_own, self.now).map_text(|text| text.to_vec())
    }
}
