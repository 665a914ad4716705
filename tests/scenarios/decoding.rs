//! `decode`.

mod dumps;
mod mirrors;
mod protocols;

use crate::*;

fn messages() -> [Vec<u8>; 2] {
    let request = Message::air(MME).with_all([
        roaming::THIRD.visited(),
        avp(701, [0x51, 0x55, 0xf7]).of_3gpp(),
        avp(ERROR_MESSAGE, "\x1b[2Jab"),
    ]);
    [request.encode(), request.answer(HSS1, 5012).with(avp(HOST_IP_ADDRESS, [0, 1, 10, 0, 0, 1])).encode()]
}

fn each_byte(bytes: &[u8], write: impl Fn(u8) -> String, between: &str) -> String {
    Vec::from_iter(bytes.iter().copied().map(write)).join(between)
}

fn dump(bytes: &[u8], line: impl Fn(usize, &[u8], String) -> String) -> String {
    let as_text =
        |row: &[u8]| each_byte(row, |byte| if byte.is_ascii_graphic() { char::from(byte) } else { '.' }.into(), "");
    bytes.chunks(16).enumerate().map(|(row, bytes)| line(row * 16, bytes, as_text(bytes)) + "\n").collect()
}

#[test]
fn every_way_of_pasting_gives_the_same_messages() {
    let (messages, plain) = (messages(), |byte| format!("{byte:02x}"));
    let expected = messages.iter().map(|message| hex::encode(message) + "\n").collect::<String>();
    type Style<'a> = &'a dyn Fn(&[u8]) -> String;
    let styles: [Style; 8] = [
        &|bytes| hex::encode_upper(bytes) + "\r\n",
        &|bytes| each_byte(bytes, plain, ":") + "\n",
        &|bytes| format!("# a message\n0x{}\n\n", hex::encode(bytes)),
        &|bytes| dump(bytes, |_, row, _| each_byte(row, plain, " ")),
        &|bytes| {
            format!(
                "char peer0_0[] = {{ /* Packet 4 */\n{} }};\n",
                each_byte(bytes, |byte| format!("0x{byte:02x}"), ", ")
            )
        },
        &|bytes| dump(bytes, |at, row, text| format!("{at:04x}   {:47}   {text}", each_byte(row, plain, " "))),
        &|bytes| {
            dump(bytes, |at, row, text| {
                format!("{at:08x}: {:39}  {text}", Vec::from_iter(row.chunks(2).map(hex::encode)).join(" "))
            })
        },
        &|bytes| {
            dump(bytes, |at, row, text| format!("{at:08x}  {:48}  |{text}|", each_byte(row, plain, " ")))
                + &format!("{:08x}\n", bytes.len())
        },
    ];
    let texts = styles.map(|style| messages.iter().map(|message| style(message)).collect::<String>());
    let utf16 = format!("\u{feff}{}", texts[0]).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let json = run_tool("decode --json", &expected).1;
    for input in texts.into_iter().chain([json]).map(String::into_bytes).chain([messages.concat(), utf16]) {
        assert_eq!(
            run_tool("decode --hex -", &input),
            (0, expected.clone(), "".into()),
            "{}",
            String::from_utf8_lossy(&input)
        );
    }
}

#[test]
fn values_are_readable_and_a_fault_has_its_byte() {
    let [mut request, answer] = messages();
    let tree = run_tool("decode", [&request[..], &answer].concat()).1;
    for part in [
        "AIR (318), S6a (16777251), [RP]",
        "AIA (318)",
        "= 234-15",
        "= 15557",
        "= 10.0.0.1",
        "5012 (UNABLE_TO_COMPLY)",
        "\\u{1b}[2Jab",
    ] {
        assert!(tree.contains(part), "{part} in {tree}");
    }
    request[26] = 0xff;
    let (code, tree, _) = run_tool(
        "decode",
        format!("{}\n{}\n{}", hex::encode(&request), hex::encode(&answer[..50]), hex::encode(&answer)),
    );
    assert!(
        code == 1
            && tree.contains("Malformed at byte 25")
            && tree.contains("Malformed at byte 50")
            && tree.contains("10.0.0.1"),
        "{tree}"
    );
    for (input, why) in [
        ("01 00\nzz", "line 2: 'z' is not a hex digit"),
        ("010", "odd number"),
        ("```json\n{\"avps\": []}", "something else comes first"),
        ("{\"command\": 280, \"hop_by_hop\": -1}", "hop_by_hop: give a whole number from 0"),
        ("{\"command\": 280, \"avps\": [3]}", "avps[0]: give an AVP in { }"),
        ("[\"AIR\"]", "message 1: give a message in { }"),
        ("{\"command\": 280", "a bracket or a quote still open"),
        ("", "holds no Diameter message"),
    ] {
        assert!(matches!(run_tool("decode", input), (2, _, told) if told.contains(why)), "{input}");
    }
}
