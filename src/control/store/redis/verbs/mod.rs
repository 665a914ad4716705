//! What each verb reads and writes in Redis. `store/memory/verbs.rs` does the same in the embedded store.

mod claim;
mod run;
mod write;

use futures_util::future::try_join_all;

use self::run::Outcome;
pub use self::run::Run;
use super::restarts::Restarts;
use crate::store::keys::shortened;
use crate::store::{CLAIM_LIFE, Kind, Record, Reply, State, Verb};

impl Run<'_> {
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
}
