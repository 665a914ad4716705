//! What each verb reads and writes in Redis. `store/memory/verbs.rs` does the same in the embedded store.

use futures_util::future::{join, join_all, try_join, try_join_all};

use super::failure::Failure;
use super::format1::Format1;
use super::format2::Format2;
use super::restarts::Restarts;
use super::stored::{Keyspace, Stored};
use super::task::Task;
use crate::store::keys::{self, shortened};
use crate::store::{CLAIM_LIFE, FormerKeys, Found, Key, Kind, Operation, Record, Reply, Slot, State, Verb, Writing};
use crate::time::Time;
use crate::wire::same_name;

type Outcome = Result<Reply<Vec<u8>>, Failure>;

/// One operation on its way through Redis.
pub struct Run<'a> {
    operation: Operation<'a>,
    former_keys: FormerKeys,
    /// When it was asked for. A write that has been kept is as old as that.
    now: Time,
    refuses: bool,
    current: Format2<'a>,
    former: Format1<'a>,
}

impl<'a> Run<'a> {
    pub fn new(task: &'a Task, keyspace: Keyspace<'a>) -> Run<'a> {
        let (operation, now, refuses) = (task.operation(), task.stamp, task.terms.refuses);
        let former_keys = operation.former_keys.copied().unwrap_or_default();
        Run { operation, former_keys, now, refuses, current: Format2(keyspace), former: Format1(keyspace) }
    }

    /// Each verb's future has an allocation of its own, or every operation would be as large as the largest.
    pub async fn perform(&self, restarts: &Restarts) -> Outcome {
        match self.operation.verb {
            Verb::NoteStart { ends_older } => {
                Box::pin(restarts.note(self.operation.restart(), ends_older, self.current.0)).await?;
                Ok(Reply::Nothing)
            }
            _ if self.operation.subject.kind == Kind::Registration => Box::pin(self.registration()).await,
            Verb::Find => Box::pin(self.find()).await,
            Verb::Join => Box::pin(self.join()).await,
            Verb::Claim => Box::pin(self.claim()).await,
            Verb::Write(writing) => Box::pin(self.write(writing)).await,
            Verb::Renew => Box::pin(self.renew_own()).await,
            Verb::Withdraw => Box::pin(self.withdraw()).await,
            Verb::End { may_be_repeated } => Box::pin(self.end(may_be_repeated)).await,
            Verb::Disown => Box::pin(self.disown()).await,
            Verb::Delete => Box::pin(self.delete()).await,
        }
    }

    /// A registration is only ever found or written, and has no key but its own.
    async fn registration(&self) -> Outcome {
        let own = self.operation.subject.own;
        let Some(new) = self.operation.written_over(None, self.now) else {
            return Ok(self.reply(self.former.read(own).await?.as_ref(), true));
        };
        self.former.write([own, 0, 0, 0, 0, 0], &new, self.operation.life).await?;
        Ok(Reply::done())
    }

    async fn find(&self) -> Outcome {
        match self.own().await? {
            Some(own) => Ok(self.reply(Some(&own), true)),
            None => Ok(self.reply(self.search(|_| true).await?.as_ref(), false)),
        }
    }

    async fn join(&self) -> Outcome {
        if let Some(own) = self.own().await?.filter(|own| own.record.state != State::Ended) {
            return Ok(self.reply(Some(&own), true));
        }
        let Some(parent) = self.search(|_| true).await? else { return Ok(Reply::Nothing) };
        let claim = Record { parent: parent.record.subject.own, ..self.claim_of(&parent.borrowed()) };
        // The request needs only the host, so it goes on while Redis takes no writes.
        let _ = self.current.write(&claim, CLAIM_LIFE, &[]).await;
        Ok(self.reply(Some(&parent), false))
    }

    /// Racing claims agree, because each enters its subscriber's list in one step and follows those before it.
    async fn claim(&self) -> Outcome {
        let Operation { host, subject, .. } = self.operation;
        let proposal = self.claim_of(&Record { host, peer: host, ..Record::default() });
        let subscriber = subject.subscriber();
        let former_key = subscriber.map_or(0, |(slot, _)| self.former_key(slot));
        let (placed, former) = join(self.place_claim(&proposal), self.former_sharers(former_key)).await;
        let (earlier, is_placed) = match placed {
            Ok(Placed::Held(own)) => return Ok(self.reply(Some(&own), true)),
            Ok(Placed::After(earlier)) => (earlier, true),
            // The other node could not find a session that is let through without a record.
            Err(Failure::WriteRefused) if !self.refuses => {
                let (_, key) = subscriber.ok_or(Failure::WriteRefused)?;
                (self.current.list(key).await?, false)
            }
            Err(failure) => return Err(failure),
        };
        let mut others = former?;
        if is_placed && earlier.is_empty() && others.is_empty() {
            let name = || host.to_vec();
            let (state, is_first) = (State::Claimed, true);
            return Ok(Reply::Found(Found { host: name(), peer: name(), state, is_first, ..Found::default() }));
        }
        if let Some((slot, key)) = subscriber.filter(|_| !earlier.is_empty()) {
            others.extend(Box::pin(self.live(slot, key, earlier)).await?);
        }
        let others = others.iter().map(Stored::borrowed).filter(|other| self.operation.may_follow(other)).enumerate();
        let Some((_, followed)) = others.max_by_key(|(order, other)| other.rank_for_claim(subject, *order)) else {
            return if is_placed { Ok(self.found(&proposal, false)) } else { Err(Failure::WriteRefused) };
        };
        let claim = self.claim_of(&followed);
        if is_placed && claim != proposal {
            self.current.write(&claim, CLAIM_LIFE, &["XX"]).await?;
        }
        Ok(self.found(&claim, false))
    }

    /// Writes the proposal, and lists it under its subscriber.
    async fn place_claim(&self, proposal: &Record<&[u8]>) -> Result<Placed, Failure> {
        let own = proposal.subject.own;
        if !self.current.create_claim(proposal).await?
            && let Some(held) = Box::pin(self.replace_unless_held(proposal)).await?
        {
            return Ok(Placed::Held(held));
        }
        let Some((slot, key)) = proposal.subject.subscriber() else { return Ok(Placed::After(Vec::new())) };
        // The list lasts as long as the session would, so that a first session need not come back to it.
        let life = CLAIM_LIFE.saturating_add(self.operation.life);
        if self.current.create_list(key, own, life).await? {
            return Ok(Placed::After(Vec::new()));
        }
        let mut earlier = Box::pin(self.current.edit_list(slot, key, &[], Some((own, life)))).await?;
        earlier.retain(|other| *other != own);
        Ok(Placed::After(earlier))
    }

    /// The session has a record. Returns it if the request may follow that.
    async fn replace_unless_held(&self, proposal: &Record<&[u8]>) -> Result<Option<Stored>, Failure> {
        let own = proposal.subject.own;
        match self.current.read(own).await? {
            Some(old) if self.operation.may_follow(&old.borrowed()) => return Ok(Some(old)),
            Some(old) => self.current.unlist(own, old.record.subject.keys()).await,
            None => {}
        }
        self.current.write(proposal, CLAIM_LIFE, &[]).await?;
        Ok(None)
    }

    async fn write(&self, writing: Writing) -> Outcome {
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
        let (own, key, life) = (new.subject.own, new.subject.key(slot), self.operation.life);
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

    async fn renew_own(&self) -> Outcome {
        let Some(own) = self.own().await? else { return Ok(Reply::Nothing) };
        self.renew(&own).await?;
        if let Some(parent) = self.read(shortened(own.record.parent), own.record.parent).await? {
            self.renew(&parent).await?;
        }
        Ok(Reply::done())
    }

    async fn withdraw(&self) -> Outcome {
        let subject = self.operation.subject;
        if let Some(own) = self.current.read(subject.own).await?.filter(|own| own.record.state == State::Claimed) {
            self.remove(&own).await?;
        }
        if let Some((slot, key)) = subject.subscriber().filter(|_| !self.operation.host.is_empty()) {
            let others = self.live(slot, key, self.current.list(key).await?).await?;
            let claims = others.iter().filter(|other| self.operation.withdraws(&other.borrowed()));
            try_join_all(claims.map(|claim| self.remove(claim))).await?;
        }
        Ok(Reply::Nothing)
    }

    async fn end(&self, may_be_repeated: bool) -> Outcome {
        let Some(own) = self.own().await?.filter(|own| self.operation.ends(&own.record)) else {
            return Ok(Reply::Nothing);
        };
        let old = own.borrowed();
        let stays = old.state.outlasts_termination(may_be_repeated);
        if own.former_keys.is_some() || !stays {
            self.remove(&own).await?;
        }
        if stays {
            let subject = self.operation.subject.as_recorded(State::Ended);
            self.current.write(&Record { subject, state: State::Ended, ..old }, CLAIM_LIFE, &[]).await?;
            self.current.unlist(subject.own, old.subject.keys()).await;
        }
        Ok(Reply::Nothing)
    }

    async fn disown(&self) -> Outcome {
        if let Some(own) = self.own().await?.filter(|own| self.operation.disowns(&own.borrowed())) {
            self.remove(&own).await?;
        }
        Ok(Reply::Nothing)
    }

    async fn delete(&self) -> Outcome {
        let found = match self.operation.subject.own {
            0 => self.search(|slot| self.operation.is_surest(slot)).await?,
            _ => self.own().await?.filter(|own| own.record.state == State::Confirmed),
        };
        let Some(found) = found else { return Ok(Reply::Nothing) };
        self.remove(&found).await?;
        Ok(Reply::done())
    }

    async fn own(&self) -> Result<Option<Stored>, Failure> {
        let subject = self.operation.subject;
        // Format 1 has one key for a Session-Id in any application, but no Rx record there has a shared key.
        let is_of_gx = |stored: &Stored| stored.former_keys.is_some() && stored.record.subject.kind == Kind::Gx;
        let own = self.read(subject.own, self.former_keys.session).await?;
        Ok(own.filter(|own| subject.kind != Kind::Dependent || !is_of_gx(own)))
    }

    async fn read(&self, own: Key, in_format_1: Key) -> Result<Option<Stored>, Failure> {
        if own == 0 {
            return Ok(None);
        }
        match self.current.read(own).await? {
            None => self.former.read(in_format_1).await,
            found => Ok(found),
        }
    }

    async fn renew(&self, stored: &Stored) -> Result<(), Failure> {
        match stored.former_keys.as_deref() {
            _ if stored.record.state != State::Confirmed => Ok(()),
            Some(keys) => self.former.renew(*keys, self.operation.life).await,
            None => self.current.renew(&stored.record.subject, self.operation.life).await,
        }
    }

    async fn remove(&self, stored: &Stored) -> Result<(), Failure> {
        match stored.former_keys.as_deref() {
            Some(keys) => self.former.remove(*keys).await,
            None => self.current.remove(&stored.record.subject).await,
        }
    }

    /// The keys of one slot are read together, and a later slot only if they give nothing.
    async fn search(&self, may_use: impl Fn(Slot) -> bool) -> Result<Option<Stored>, Failure> {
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

    async fn live(&self, slot: Slot, key: Key, list: Vec<Key>) -> Result<Vec<Stored>, Failure> {
        let listed = self.current.read_listed(slot, key, list.into_iter()).await;
        listed.into_iter().filter_map(|(_, read)| read.transpose()).collect()
    }

    async fn former_sharers(&self, key: Key) -> Result<Vec<Stored>, Failure> {
        if key == 0 {
            return Ok(Vec::new());
        }
        self.former.sharers(key, self.operation.subject, &self.former_keys).await
    }

    /// Of a slot that says who the subscriber is.
    fn former_key(&self, slot: Slot) -> Key {
        if slot == Slot::Imsi { self.former_keys.imsi } else { self.former_keys.msisdn }
    }

    /// The subject's claim on the host that `followed` has.
    fn claim_of<'b>(&self, followed: &Record<&'b [u8]>) -> Record<&'b [u8]> {
        let subject = self.operation.subject.as_recorded(State::Claimed);
        let Record { host, peer, .. } = *followed;
        Record { subject, state: State::Claimed, parent: 0, host, peer, note: 0, written: self.now }
    }

    fn reply(&self, stored: Option<&Stored>, is_own: bool) -> Reply<Vec<u8>> {
        stored.map_or(Reply::Nothing, |stored| self.found(&stored.borrowed(), is_own))
    }

    fn found(&self, record: &Record<&[u8]>, is_own: bool) -> Reply<Vec<u8>> {
        Reply::found(record, is_own, self.now).map_text(|text| text.to_vec())
    }
}

enum Placed {
    /// The session has a record already, which its request may follow.
    Held(Stored),
    /// The subscriber's list had these before it.
    After(Vec<Key>),
}
