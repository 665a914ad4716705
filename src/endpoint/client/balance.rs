//! Chooses the connection for a request.

use std::time::Duration;

use fastrand::Rng;

use super::agent::{Agent, AgentSet};
use super::connection::AgentConnection;
use crate::config::{Balance, Member};
use crate::routing::{Balancer, MemberState, Pick, Pool};

pub enum Selector {
    /// Each connection in turn.
    RoundRobin { last: usize },
    /// An agent by its Load reports, and then each of its connections in turn.
    ByLoad { balancer: Balancer, pool: Pool },
}

impl Selector {
    pub fn round_robin() -> Selector {
        Selector::RoundRobin { last: 0 }
    }

    pub fn by_load(agents: &[Agent]) -> Selector {
        let member = |agent: &Agent| Member { host: agent.dialler.peer().host.clone(), weight: 1, tier: 0 };
        let members: Vec<Member> = agents.iter().map(member).collect();
        let pool = Pool::new("", members.iter().enumerate(), Duration::ZERO);
        Selector::ByLoad { balancer: Balancer::new(&pool), pool }
    }

    /// The position of a connection that has room, and is to none of the `avoided` agents.
    pub fn choose(
        &mut self,
        connections: &[AgentConnection],
        agents: &[Agent],
        avoided: AgentSet,
        rng: &mut Rng,
    ) -> Option<usize> {
        let is_usable = |index: usize| !avoided.contains(connections[index].agent()) && connections[index].has_room();
        match self {
            Selector::RoundRobin { last } => {
                let mut order = (1..=connections.len()).map(|step| (*last + step) % connections.len());
                let chosen = order.find(|index| is_usable(*index))?;
                *last = chosen;
                Some(chosen)
            }
            Selector::ByLoad { balancer, pool } => {
                let usable_of = |agent: usize| {
                    (0..connections.len())
                        .filter(move |index| connections[*index].agent() == agent && is_usable(*index))
                };
                let member_state = |agent: usize| {
                    let has_room = usable_of(agent).next().is_some();
                    has_room.then_some(MemberState::with_load(agents[agent].counts.load))
                };
                let is_first_choice = avoided.is_empty();
                let pick = Pick { balance: Balance::Load, key: None, is_first_choice, is_ramping: false };
                let agent = balancer.pick(pool, pick, rng, member_state)?;
                let turn = agents[agent].counts.requests as usize % usable_of(agent).count();
                usable_of(agent).nth(turn)
            }
        }
    }
}
