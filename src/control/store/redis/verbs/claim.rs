//! `Verb::Claim`.

use futures_util::future::join;

use super::run::{Outcome, Run};
use crate::control::store::redis::failure::Failure;
use crate::control::store::redis::stored::Stored;
use crate::store::{CLAIM_LIFE, Found, Key, Operation, Record, Reply, State};

enum Placed {
    /// The session has a record already, which its request may follow.
    Held(Stored),
    /// The subscriber's list had these before it.
    After(Vec<Key>),
}

impl Run<'_> {
    /// Racing claims agree, because each enters its subscriber's list in one step and follows those before it.
    pub(super) async fn claim(&self) -> Outcome {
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
            let first = Found { host: name(), peer: name(), state: State::Claimed, is_first: true, ..Found::default() };
            return Ok(Reply::Found(first));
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
}
