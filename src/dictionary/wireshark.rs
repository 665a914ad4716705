//! Reads Wireshark's Diameter dictionaries.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::definitions::{Definition, Dictionary};
use super::kind::Kind;
use crate::wire::AvpId;
use crate::wire::codes::VENDOR_3GPP;

const MAX_INCLUDES: usize = 256;
/// How many types a type may be derived through.
const MAX_DERIVATION: usize = 8;

impl Dictionary {
    /// Adds the definitions in `file`, and in the files beside it that it includes.
    /// `read` gives a file's text by its name.
    pub fn add_wireshark(&mut self, file: &str, read: impl Fn(&str) -> Result<String, String>) -> Result<(), String> {
        let files = read_with_includes(file, read)?;
        let mut documents = Vec::new();
        for XmlFile { name, text } in &files {
            let document = Document::parse(text).map_err(|error| format!("{name} is not valid XML: {error}"))?;
            documents.push(document);
        }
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
        if all("avp").next().is_none() {
            return Err(format!("{file} defines no AVP"));
        }
        for avp in all("avp") {
            let name = avp.attribute("name").unwrap_or_default();
            let vendor = avp.attribute("vendor-id").unwrap_or("None");
            let Some(vendor) = vendors.get(vendor).copied().or(vendor.parse().ok()) else {
                return Err(format!(
                    "the vendor of {name:?} is not defined; give dictionary.xml, which includes the rest"
                ));
            };
            let Some(definition) = definition(avp, vendor, &parents) else {
                return Err(format!("the AVP {name:?} has no usable name or code"));
            };
            self.add(definition);
        }
        Ok(())
    }
}

struct XmlFile {
    name: String,
    text: String,
}

/// The main file comes first.
fn read_with_includes(file: &str, read: impl Fn(&str) -> Result<String, String>) -> Result<Vec<XmlFile>, String> {
    let written = read(file)?;
    let mut main = XmlFile { name: file.into(), text: as_document(&written) };
    let mut files = Vec::new();
    for (entity, name) in includes(&written).take(MAX_INCLUDES) {
        if name.contains(['/', '\\']) {
            return Err(format!("{file} includes {name:?}, which is not a file beside it"));
        }
        main.text = main.text.replace(&format!("&{entity};"), "");
        let included = read(name)?;
        files.push(XmlFile { name: name.into(), text: as_document(&included) });
    }
    files.insert(0, main);
    Ok(files)
}

/// The name and the file of each `<!ENTITY name SYSTEM "file">`.
fn includes(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split("<!ENTITY").skip(1).filter_map(|rest| {
        let (declaration, _) = rest.split_once('>')?;
        let (entity, file) = declaration.split_once("SYSTEM")?;
        Some((entity.trim(), file.trim().trim_matches(['"', '\''])))
    })
}

/// An included file has several top elements, and the main one a prologue that names other files.
fn as_document(text: &str) -> String {
    let text = without(text, "<?xml", "?>");
    let doctype_end = if text.contains("<!ENTITY") { "]>" } else { ">" };
    format!("<all>{}</all>", without(&text, "<!DOCTYPE", doctype_end))
}

/// Leaves out the first part that runs from `from` to `to`. Its line ends stay, so that errors give the right line.
fn without(text: &str, from: &str, to: &str) -> String {
    let Some(start) = text.find(from) else { return text.into() };
    let Some(length) = text[start..].find(to) else { return text.into() };
    let end = start + length + to.len();
    let line_ends = "\n".repeat(text[start..end].matches('\n').count());
    [&text[..start], &line_ends, &text[end..]].concat()
}

fn definition(avp: Node, vendor: u32, parents: &HashMap<&str, &str>) -> Option<Definition> {
    let children = |tag: &'static str| avp.children().filter(move |child| child.has_tag_name(tag));
    let code = avp.attribute("code")?.trim().parse().ok()?;
    let id = AvpId::vendor_specific(code, vendor);
    let kind = if children("grouped").next().is_some() {
        Kind::Group
    } else {
        let declared = children("type").find_map(|kind| kind.attribute("type-name"));
        let mut types = std::iter::successors(declared, |name| parents.get(name).copied()).take(MAX_DERIVATION);
        types.find_map(|name| kind_of(name, code)).unwrap_or(Kind::Octets)
    };
    Some(Definition {
        name: avp.attribute("name")?.trim().into(),
        id: if avp.attribute("mandatory") == Some("must") { id } else { id.optional() },
        kind,
        values: children("enum").filter_map(named_value).collect(),
    })
}

fn kind_of(type_name: &str, code: u32) -> Option<Kind> {
    Some(match type_name {
        "UTF8String" | "DiameterIdentity" | "DiameterURI" | "IPFilterRule" | "QoSFilterRule" => Kind::Text,
        // The AVPs that come from RADIUS have no address family.
        "IPAddress" if code < 256 => Kind::BareAddress,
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
}

fn named_value(node: Node) -> Option<(i64, String)> {
    let number = node.attribute("code")?.trim().parse().ok()?;
    let name = node.attribute("name")?;
    Some((number, name.into()))
}
