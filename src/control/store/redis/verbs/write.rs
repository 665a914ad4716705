//! `Verb::Write`: the record first, and then the lists of its shared keys.

use futures_util::future::join_all;

use super::run::{Outcome, Run};
use crate::control::store::redis::failure::Failure;
use crate::control::store::redis::stored::Stored;
use crate::store::keys::shortened;
use crate::store::{CLAIM_LIFE, Key, Kind, Operation, Record, Reply, Slot, State, Verb, Writing};
use crate::time::Time;
use crate::wire::same_name;

impl Run<'_> {
    pub(super) async fn write(&self, writing: Writing) -> Outcome {
        let Operation { peer, life, .. } = self.operation;
        // A new session needs nothing of its claim, so it saves the read.
        let is_read_first = !writing.opens() || peer.is_empty();
        let read = if is_read_first { Box::pin(self.own()).await? } else { None };
        let read_record = read.as_ref().map(Stored::borrowed);
        let Some(mut new) = self.operation.written_over(read_record.as_ref(), self.now) else {
            return Ok(Reply::Nothing);
        };
        if new.subject.kind == Kind::Dependent {
            new.parent = Box::pin(self.renew_parent(new.parent)).await?;
        }
        if let Some(keys) = read.as_ref().and_then(|read| read.former_keys.as_deref()) {
            Box::pin(self.former.update(*keys, &self.former_keys, &new, life)).await?;
            return Ok(Reply::done());
        }
        let options: &[&str] = if writing.needs_record() { &["XX", "GET"] } else { &["GET"] };
        let old = self.current.write(&new, life, options).await?;
        match old {
            Some(ended) if ended.record.state == State::Ended => {
                self.current.write(&ended.borrowed(), CLAIM_LIFE, &[]).await?;
                return Ok(Reply::Nothing);
            }
            None if writing.needs_record() => return Ok(Reply::Nothing),
            _ => {}
        }
        // Any other record may be this write's own, from an attempt that did not get as far as the lists.
        let is_as_claimed = old.as_ref().is_some_and(|old| old.record.state == State::Claimed);
        let is_claim_listed_alone = writing == Writing::OpensFirst && is_as_claimed;
        let opened = old.as_ref().map_or(self.now, |old| old.record.written);
        let old = old.map(|old| old.record.subject).unwrap_or_default();
        let was_listed = |slot| old.key(slot) == new.subject.key(slot);
        let unsettled = new.subject.keys().filter(|(slot, _)| !is_claim_listed_alone || !was_listed(*slot));
        let listed = join_all(unsettled.map(|(slot, _)| self.settle_list(&new, slot, was_listed(slot), opened))).await;
        self.current.unlist(old.own, old.keys().filter(|(slot, _)| !was_listed(*slot))).await;
        listed.into_iter().collect::<Result<(), Failure>>()?;
        if writing == Writing::Opens && new.subject.kind == Kind::Gx {
            Box::pin(self.remove_replaced_in_format_1(&new)).await?;
        }
        Ok(Reply::done())
    }

    /// Lists the record under one of its keys, and takes out those that have gone or that lose the key to it.
    async fn settle_list(
        &self,
        new: &Record<&[u8]>,
        slot: Slot,
        was_listed: bool,
        opened: Time,
    ) -> Result<(), Failure> {
        let own = new.subject.own;
        let key = new.subject.key(slot);
        let life = self.operation.life;
        // An address that the request does not give may be another session's by now.
        if self.operation.subject.key(slot) != key {
            return self.current.renew_list(key, life).await;
        }
        let mut list = if was_listed { self.current.renewed_list(key, life).await? } else { Vec::new() };
        let is_renewed = list.contains(&own);
        if list.is_empty() {
            if self.current.create_list(key, own, life).await? {
                return Ok(());
            }
            list = self.current.list(key).await?;
        }
        list.retain(|other| *other != own);
        if is_renewed && list.is_empty() {
            return Ok(());
        }
        let unwanted = Box::pin(self.settle_others(new, slot, list, opened)).await?;
        if !is_renewed || !unwanted.is_empty() {
            Box::pin(self.current.edit_list(slot, key, &unwanted, (!is_renewed).then_some((own, life)))).await?;
        }
        Ok(())
    }

    /// Returns those that are to leave the list. One that cannot be read for now stays.
    async fn settle_others(
        &self,
        new: &Record<&[u8]>,
        slot: Slot,
        others: Vec<Key>,
        opened: Time,
    ) -> Result<Vec<Key>, Failure> {
        let opens = matches!(self.operation.verb, Verb::Write(writing) if writing.opens());
        let mut unwanted = Vec::new();
        for (own, read) in self.current.read_listed(slot, new.subject.key(slot), others.into_iter()).await {
            match read.as_ref().map(|other| other.as_ref().map(|other| &other.record)) {
                Ok(None) => unwanted.push(own),
                Ok(Some(other)) if slot.is_address() => {
                    let is_taken = other.written < new.written && new.subject.takes_address_from(&other.subject);
                    unwanted.extend(is_taken.then_some(own));
                }
                Ok(Some(other)) if opens && other.is_replaced_by(&new.subject, opened) => {
                    self.current.remove(&other.subject).await?;
                }
                Ok(Some(_)) | Err(_) => {}
            }
        }
        Ok(unwanted)
    }

    async fn remove_replaced_in_format_1(&self, new: &Record<&[u8]>) -> Result<(), Failure> {
        let former = self.former_sharers(self.former_keys.imsi_and_apn).await?;
        for old in former.iter().filter(|old| old.record.is_replaced_by(&new.subject, new.written)) {
            Box::pin(self.remove(old)).await?;
        }
        Ok(())
    }

    /// Returns its key. A request that named its PCRF made no `Join`, so the parent may have to be sought.
    async fn renew_parent(&self, known: Key) -> Result<Key, Failure> {
        let parent = match self.read(shortened(known), known).await? {
            Some(parent) => Some(parent),
            None => Box::pin(self.search(|_| true)).await?.filter(|it| same_name(&it.record.host, self.operation.host)),
        };
        let Some(parent) = parent else { return Ok(0) };
        Box::pin(self.renew(&parent)).await?;
        Ok(parent.record.subject.own)
    }
}
