//! The keys that cannot change in a running router.

use super::compiled::{Config, ConfigError};
use super::cpus::Placement;
use crate::config::{Admin, Io};

pub fn check_fixed_keys(old: &Config, placement: &Placement, new: &Config) -> Result<(), ConfigError> {
    refuse(&fixed_keys_that_differ(old, placement, new))
}

/// A document that says nothing of `cores` or `admin` leaves them as they are.
pub fn fixed_keys_that_differ(old: &Config, placement: &Placement, new: &Config) -> Vec<&'static str> {
    let cores = &new.document.cores;
    let mut differences = vec![
        ("node.host", old.node.host != new.node.host),
        ("node.realm", old.node.realm != new.node.realm),
        ("node.id", old.id() != new.id() && (old.node.id.is_some() || new.node.id.is_some())),
        ("bindings.store", old.document.bindings.connection() != new.document.bindings.connection()),
        ("bindings.file", old.document.bindings.file != new.document.bindings.file),
        ("cores.workers", cores.workers.as_ref().is_some_and(|workers| *workers != placement.workers)),
        ("cores.control", cores.control.is_some_and(|control| control != placement.control)),
        ("cores.io", cores.io.is_some_and(|io| io != Io::Auto && io != placement.io)),
    ];
    differences.extend(admin_differences(&old.document.admin, &new.document.admin));
    differing(&differences)
}

/// For a router that has only its admin port so far.
pub fn check_fixed_admin_keys(old: &Admin, new: &Admin) -> Result<(), ConfigError> {
    refuse(&differing(&admin_differences(old, new)))
}

/// Each key, and whether it differs. The token and the certificate can be replaced, but not turned on or off.
fn admin_differences(old: &Admin, new: &Admin) -> Vec<(&'static str, bool)> {
    if *new == Admin::default() {
        return Vec::new();
    }
    let address = |admin: &Admin| admin.socket_address().unwrap_or(Admin::DEFAULT_ADDRESS);
    vec![
        ("admin.address", address(old) != address(new)),
        ("admin.token_file", old.token_file.is_some() != new.token_file.is_some()),
        ("admin.tls", old.tls.is_some() != new.tls.is_some()),
    ]
}

fn differing(differences: &[(&'static str, bool)]) -> Vec<&'static str> {
    differences.iter().filter(|(_, differs)| *differs).map(|(key, _)| *key).collect()
}

fn refuse(keys: &[&str]) -> Result<(), ConfigError> {
    if keys.is_empty() {
        return Ok(());
    }
    Err(ConfigError::at_each(keys, "cannot change while the router runs; keep it as it is, or restart"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODE: &str = "node: {host: dra.example.net, realm: example.net}";

    fn refused_keys(new: &str) -> Vec<String> {
        let old = Config::parse(format!("{NODE}\ncores: {{workers: [1]}}\nadmin: {{address: '127.0.0.1:9000'}}"));
        let placement = Placement { workers: vec![1], control: 0, io: Io::Epoll };
        match check_fixed_keys(&old.unwrap(), &placement, &Config::parse(new).unwrap()) {
            Ok(()) => Vec::new(),
            Err(error) => error.faults().iter().map(|fault| fault.place.clone()).collect(),
        }
    }

    #[test]
    fn a_document_may_leave_out_cores_and_admin() {
        assert_eq!(refused_keys(NODE), [""; 0]);
    }

    #[test]
    fn every_fixed_key_that_differs_is_named() {
        let new = "node: {host: other.example.net, realm: example.net}\n\
                   cores: {workers: [0], io: io_uring}\n\
                   admin: {address: '127.0.0.1:9001'}";
        assert_eq!(refused_keys(new), ["node.host", "cores.workers", "cores.io", "admin.address"]);
    }
}
