//! Gathers the rows of `edge.partners_file` into partners.

use std::collections::{HashMap, HashSet};

use super::containers::List;
use super::edge::Partner;

pub struct PartnerList {
    /// The ids of the document's own.
    written: HashSet<String>,
    /// Each row has one network, so a partner may have several rows.
    merges: bool,
    partners: Vec<Partner>,
    /// By id.
    first_rows: HashMap<String, FirstRow>,
}

struct FirstRow {
    line: usize,
    /// In `partners`.
    position: usize,
}

impl PartnerList {
    pub fn new(written: &[Partner], merges: bool) -> PartnerList {
        let written = written.iter().map(|partner| partner.id.clone()).collect();
        PartnerList { written, merges, partners: Vec::new(), first_rows: HashMap::new() }
    }

    /// An error's text is the problem, then `; `, then a suggestion.
    pub fn add(&mut self, mut partner: Partner, line: usize) -> Result<(), String> {
        let id = partner.id.clone();
        if self.written.contains(&id) {
            return Err(format!("duplicate partner `{id}`; `edge.partners` has it too, so remove or rename one"));
        }
        let Some(first) = self.first_rows.get(&id) else {
            self.first_rows.insert(id, FirstRow { line, position: self.partners.len() });
            self.partners.push(partner);
            return Ok(());
        };
        if !self.merges {
            return Err(format!("duplicate partner `{id}`; line {} has it too, so remove or rename one", first.line));
        }
        let known = &mut self.partners[first.position];
        let List(added) = std::mem::take(&mut partner.plmns);
        let plmns = std::mem::take(&mut known.plmns);
        let is_alike = *known == partner;
        known.plmns = plmns;
        if !is_alike {
            return Err(format!(
                "partner `{id}` has other settings in line {}; give all its rows the same",
                first.line
            ));
        }
        known.plmns.0.extend(added);
        Ok(())
    }

    /// Public lists repeat a network for each of its brands.
    pub fn finish(mut self) -> Vec<Partner> {
        if self.merges {
            for partner in &mut self.partners {
                let mut seen = HashSet::new();
                partner.plmns.0.retain(|plmn| seen.insert(*plmn));
            }
        }
        self.partners
    }
}
