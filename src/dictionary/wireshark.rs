//! Reads Wireshark's Diameter dictionaries.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::{Definition, Dictionary, Kind};
use crate::wire::AvpId;
use crate::wire::codes::VENDOR_3GPP;

const MAX_INCLUDES: usize = 256;

impl Dictionary {
    /// Adds the definitions in `file`, and in the files beside it that it includes. `read` gives a file's text by its name.
    pub fn add_wireshark(&mut self, file: &str, read: impl Fn(&str) -> Result<String, String>) -> Result<(), String> {
        let main = read(file)?;
        let included = main.split("<!ENTITY").skip(1).filter_map(|entity| {
            let (name, rest) = entity.split_once('>')?.0.split_once("SYSTEM")?;
            Some((name.trim(), rest.trim().trim_matches(['"', '\''])))
        });
        let (mut own, mut texts) = (as_document(&main), Vec::new());
        for (entity, name) in included.take(MAX_INCLUDES) {
            if name.contains(['/', '\\']) {
                return Err(format!("{file} includes {name:?}, which is not a file beside it"));
            }
            own = own.replace(&format!("&{entity};"), "");
            texts.push((name, as_document(&read(name)?)));
        }
        texts.insert(0, (file, own));
        let documents = texts
            .iter()
            .map(|(name, text)| Document::parse(text).map_err(|error| format!("{name} is not valid XML: {error}")));
        let documents = documents.collect::<Result<Vec<_>, _>>()?;
        let all = |tag: &'static str| {
            documents.iter().flat_map(Document::descendants).filter(move |node| node.has_tag_name(tag))
        };
        let pairs =
            |tag, key, value| all(tag).filter_map(move |node| Some((node.attribute(key)?, node.attribute(value)?)));
        let numbered = |(name, number): (&str, &str)| Some((name.to_owned(), number.trim().parse::<u32>().ok()?));

        let mut vendors: HashMap<_, _> = [("None".into(), 0), ("TGPP".into(), VENDOR_3GPP)].into();
        vendors.extend(pairs("vendor", "vendor-id", "code").filter_map(numbered));
        let parents = pairs("typedefn", "type-name", "type-parent").collect();
        self.applications.extend(pairs("application", "name", "id").filter_map(numbered));
        self.commands.extend(pairs("command", "name", "code").filter_map(numbered));
        all("avp").next().ok_or_else(|| format!("{file} defines no AVP"))?;
        for avp in all("avp") {
            let name = avp.attribute("name").unwrap_or_default();
            let vendor = avp.attribute("vendor-id").unwrap_or("None");
            let vendor = vendors.get(vendor).copied().or(vendor.parse().ok());
            let vendor = vendor.ok_or_else(|| {
                format!("the vendor of {name:?} is not defined; give dictionary.xml, which includes the rest")
            })?;
            self.add(
                definition(avp, vendor, &parents)
                    .ok_or_else(|| format!("the AVP {name:?} has no usable name or code"))?,
            );
        }
        Ok(())
    }
}

/// An included file has several top elements, and the main one a prologue that names other files.
fn as_document(text: &str) -> String {
    let without = |text: &str, from: &str, to: &str| match text
        .find(from)
        .and_then(|start| Some((start, start + text[start..].find(to)? + to.len())))
    {
        Some((start, end)) => {
            [&text[..start], &"\n".repeat(text[start..end].matches('\n').count()), &text[end..]].concat()
        }
        None => text.into(),
    };
    let text = without(text, "<?xml", "?>");
    format!("<all>{}</all>", without(&text, "<!DOCTYPE", if text.contains("<!ENTITY") { "]>" } else { ">" }))
}

fn definition(avp: Node, vendor: u32, parents: &HashMap<&str, &str>) -> Option<Definition> {
    let children = |tag: &'static str| avp.children().filter(move |child| child.has_tag_name(tag));
    let id = AvpId::vendor_specific(avp.attribute("code")?.trim().parse().ok()?, vendor);
    let declared = children("type").find_map(|kind| kind.attribute("type-name"));
    let mut lineage = std::iter::successors(declared, |name| parents.get(name).copied()).take(8);
    let kind = lineage.find_map(|name| {
        Some(match name {
            "UTF8String" | "DiameterIdentity" | "DiameterURI" | "IPFilterRule" | "QoSFilterRule" => Kind::Text,
            // The AVPs that come from RADIUS have no address family.
            "IPAddress" if id.code() < 256 => Kind::BareAddress,
            "IPAddress" => Kind::Address,
            "Integer32" | "Enumerated" => Kind::I32,
            "Unsigned32" | "AppId" | "VendorId" => Kind::U32,
            "Integer64" => Kind::I64,
            "Unsigned64" => Kind::U64,
            "Float32" => Kind::F32,
            "Float64" => Kind::F64,
            "Time" => Kind::Time,
            _ => return None,
        })
    });
    let value = |named: Node| Some((named.attribute("code")?.trim().parse().ok()?, named.attribute("name")?.into()));
    Some(Definition {
        name: avp.attribute("name")?.trim().into(),
        id: if avp.attribute("mandatory") == Some("must") { id } else { id.optional() },
        kind: children("grouped").next().map(|_| Kind::Group).or(kind).unwrap_or(Kind::Octets),
        values: children("enum").filter_map(value).collect(),
    })
}
