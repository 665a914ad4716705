//! Which CPU each thread gets, and which driver the workers use.

use crate::config::{Cores, Io};

#[derive(Debug, PartialEq, Eq)]
pub struct Placement {
    pub workers: Vec<usize>,
    pub control: usize,
    /// Once the workers have started, the one that they use.
    pub io: Io,
}

/// The CPUs that the calling thread may use.
pub fn usable_cpus() -> Vec<usize> {
    // A container's quota can be less than the CPUs it sees.
    let quota = std::thread::available_parallelism().map_or(1, usize::from);
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    cores.iter().map(|core| core.id).take(quota).collect()
}

impl Placement {
    /// The control core gets a CPU of its own if there is one to spare, and every other runs a worker.
    pub fn among(usable: &[usize], cores: &Cores) -> Placement {
        let is_free = |cpu: &&usize| cores.workers.as_ref().is_none_or(|workers| !workers.contains(cpu));
        let spare = usable.iter().find(is_free).or(usable.first()).copied();
        let control = cores.control.or(spare).unwrap_or(0);
        let others = || usable.iter().copied().filter(|cpu| *cpu != control).take(Cores::MAX_WORKERS).collect();
        let mut workers = cores.workers.clone().unwrap_or_else(others);
        if workers.is_empty() {
            workers.push(control);
        }
        Placement { workers, control, io: cores.io.unwrap_or_default() }
    }

    /// The store's threads may use the control core's CPU, and any that has no worker.
    pub fn for_store(&self, usable: &[usize]) -> Vec<usize> {
        self.spare(usable).chain([self.control]).collect()
    }

    /// Those that have no worker.
    pub fn spare(&self, usable: &[usize]) -> impl Iterator<Item = usize> {
        usable.iter().copied().filter(|cpu| !self.workers.contains(cpu))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_follow_the_usable_cpus() {
        let place = |usable, workers: Option<&[usize]>, control| {
            let placement =
                Placement::among(usable, &Cores { workers: workers.map(Vec::from), control, ..Cores::default() });
            (placement.workers, placement.control)
        };
        assert_eq!(place(&[5], None, None), (vec![5], 5));
        assert_eq!(place(&[2, 3, 7], None, None), (vec![3, 7], 2));
        assert_eq!(place(&[2, 3, 7], None, Some(3)), (vec![2, 7], 3));
        assert_eq!(place(&[2, 3, 7], Some(&[2, 2]), None), (vec![2, 2], 3));
    }
}
