//! Messages that other projects sent. They are not in this repository: `RINGROAD_CAPTURES` names a
//! folder of `.hex` files, with one message a line.

use crate::*;

pub fn captured() -> Vec<Vec<u8>> {
    let folder = std::env::var("RINGROAD_CAPTURES").expect("RINGROAD_CAPTURES to name a folder");
    let files = std::fs::read_dir(&folder)
        .unwrap_or_else(|error| panic!("RINGROAD_CAPTURES names {folder}, which cannot be read: {error}"))
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "hex"));
    let text = files.map(|path| std::fs::read_to_string(path).unwrap()).collect::<Vec<_>>().join("\n");
    let messages = Vec::from_iter(text.split_whitespace().map(|line| hex::decode(line).unwrap()));
    assert!(!messages.is_empty());
    messages
}

/// One figure of every AVP, each group before its members.
fn flattened(avps: &Value, key: &str) -> Vec<String> {
    avps.as_array()
        .into_iter()
        .flatten()
        .flat_map(|avp| [vec![avp[key].to_string()], flattened(&avp["avps"], key)].concat())
        .collect()
}

#[test]
#[ignore = "needs tshark, and a folder of captures"]
fn each_decodes_as_tshark_has_it_and_converts_back() {
    let messages = captured();
    let (folder, input) =
        (wireshark::capture(&messages, "-T 3868,50000"), Vec::from_iter(messages.iter().map(hex::encode)).join("\n"));
    let fields =
        "-r out.pcap -T fields -e diameter.cmd.code -e diameter.length -e diameter.avp.code -e diameter.avp.len";
    let theirs = output_of(Command::new("tshark").current_dir(&folder).args(fields.split(' ')));
    let full = "--dictionary /usr/share/wireshark/diameter";
    let ours = run_tool(&format!("decode --json {full}"), &input).1;
    let summary = |line: &str| {
        let message: Value = serde_json::from_str(line).unwrap();
        let [codes, lengths] = ["code", "length"].map(|key| flattened(&message["avps"], key).join(","));
        format!("{}\t{}\t{codes}\t{lengths}", message["command"], message["length"])
    };
    assert_eq!(Vec::from_iter(ours.lines().map(summary)), Vec::from_iter(theirs.lines()));

    for dictionary in ["", full] {
        let (code, json, _) = run_tool(&format!("decode --json {dictionary}"), &input);
        let again = run_tool(&format!("decode --hex {dictionary}"), &json).1;
        assert_eq!((code, again.lines().count()), (0, messages.len()));
        for (line, original) in again.lines().zip(&messages) {
            let bytes = hex::decode(line).unwrap();
            assert!(
                bytes.len() == original.len() && bytes.iter().zip(original).all(|(new, old)| new == old || *new == 0),
                "{line}"
            );
        }
        assert_eq!(run_tool(&format!("decode --json {dictionary}"), again).1, json);
    }
}

#[test]
#[ignore = "needs a folder of captures"]
fn each_request_is_relayed_byte_for_byte() {
    let (port, routes) = (Port::new("server.test"), json!({"accept": [{"host": "*", "force_proxiable": true}]}));
    let router = Router::start(1, merged(Router::pool_of([port.peer()]), routes));
    let (mut server, mut client) = (port.open(&[RELAY]), router.client("client.test"));
    for request in
        captured().iter().filter(|bytes| bytes[4] & R != 0 && Message::decode(bytes).find(DESTINATION_REALM).is_some())
    {
        client.write(request);
        assert_eq!(server.try_read().unwrap()[16..request.len()], request[16..]);
    }
}
