//! The names that records have, each kept once.

use slab::Slab;

use crate::wire::{Name, NameMap};

pub type HostId = u32;

struct Host {
    name: Name,
    uses: u32,
}

#[derive(Default)]
pub struct Hosts {
    hosts: Slab<Host>,
    ids: NameMap<HostId>,
}

impl Hosts {
    /// `None` if it is no name. Until it is held, the id is good only up to the next `free_unused`.
    #[inline]
    pub fn id(&mut self, name: &[u8]) -> Option<HostId> {
        if let Some(id) = self.ids.get(name) {
            return Some(*id);
        }
        let name = Name::new(name)?;
        let id = self.hosts.insert(Host { name: name.clone(), uses: 0 }) as HostId;
        self.ids.insert(&name, id);
        Some(id)
    }

    #[inline]
    pub fn name(&self, id: HostId) -> &[u8] {
        self.hosts[id as usize].name.as_ref()
    }

    #[inline]
    pub fn hold(&mut self, id: HostId) {
        self.hosts[id as usize].uses += 1;
    }

    #[inline]
    pub fn release(&mut self, id: HostId) {
        self.hosts[id as usize].uses -= 1;
    }

    pub fn free_unused(&mut self) {
        self.ids.retain(|id| self.hosts[*id as usize].uses > 0);
        self.hosts.retain(|_, host| host.uses > 0);
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.hosts.is_empty()
    }
}
