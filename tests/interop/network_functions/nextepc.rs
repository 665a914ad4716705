//! NextEPC's HSS and PCRF, and the database of their subscribers.

use std::net::TcpStream;

use super::program::{OUTPUT, Program, packaged};
use super::sample::Sample;
use super::*;

pub const APN: &str = "ims";
/// NextEPC's kilobit is 1,024 bits.
pub const KILOBITS_A_SECOND: u32 = 1234;

/// Takes a URI, and a list of documents in MongoDB's extended JSON.
const INSERT: &str = "import sys, pymongo, bson.json_util as json
pymongo.MongoClient(sys.argv[1]).get_database().subscribers.insert_many(json.loads(sys.argv[2]))";

pub struct Database {
    uri: String,
    _mongod: Program,
}

impl Database {
    pub fn start(subscribers: &[u8]) -> Database {
        let address = free_address();
        let mut command = Command::new("mongod");
        command.args(["--dbpath", ".", "--nounixsocket", "--wiredTigerCacheSizeGB", "0.25"]);
        command.args(["--bind_ip", "127.0.0.1", "--port", &address.port().to_string()]);
        let mut mongod = Program::start(tempfile::tempdir().unwrap(), &command);
        mongod.await_ready(|| TcpStream::connect(address).is_ok());

        let uri = format!("mongodb://{address}/nextepc");
        let documents: Value = subscribers.iter().copied().map(subscription).collect();
        output_of(Command::new("python3").args(["-c", INSERT, &uri, &documents.to_string()]));
        Database { uri, _mongod: mongod }
    }
}

/// The PCRF grants a voice bearer only to a subscriber who has a rule for QCI 1.
fn subscription(subscriber: u8) -> Value {
    let long = |value: u32| json!({"$numberLong": value.to_string()});
    let rates = json!({"uplink": long(KILOBITS_A_SECOND), "downlink": long(KILOBITS_A_SECOND)});
    let priority = json!({"priority_level": 8, "pre_emption_capability": 1, "pre_emption_vulnerability": 1});
    let voice = json!({"qos": {"qci": 1, "arp": priority, "mbr": rates, "gbr": rates}});
    json!({
        "imsi": imsi(subscriber),
        "security": {"k": "11".repeat(16), "opc": "22".repeat(16), "amf": "8000", "sqn": long(64)},
        "ambr": rates,
        "pdn": [{"apn": APN, "type": 0, "qos": {"qci": 5, "arp": priority}, "ambr": rates, "pcc_rule": [voice]}],
    })
}

/// Starts `function`, which is `hss` or `pcrf`, and waits until it has dialled the router.
pub fn start(function: &str, host: &str, database: &Database, router: &Router) -> Program {
    let folder = tempfile::tempdir().unwrap();
    let diameter = folder.path().join("diameter.conf");
    let authority = Authority::new();
    diameter_settings(function, host, &authority, router).write(&diameter);
    Sample::read(&format!("etc/nextepc/{function}.conf"))
        .replace_lines("db_uri:", &format!("db_uri: {}", database.uri))
        .replace_lines("/var/log/", &format!("    file: {}", folder.path().join(OUTPUT).display()))
        .replace(&format!("/etc/nextepc/freeDiameter/{function}.conf"), diameter.to_str().unwrap())
        .write(folder.path().join("nextepc.conf"));

    let mut command = Command::new(packaged(&format!("usr/bin/nextepc-{function}d")));
    command.env("LD_LIBRARY_PATH", packaged("usr/lib/nextepc"));
    command.arg("-f").arg(folder.path().join("nextepc.conf"));
    command.arg("-p").arg(folder.path().join("pid"));
    let mut program = Program::start(folder, &command);
    program.await_open(router, host);
    // It dials before it can serve.
    eventually("NextEPC to start", || program.log().contains("daemon start").then_some(()));
    program
}

/// freeDiameter wants a certificate in its own name, even if no link uses it.
fn diameter_settings(function: &str, host: &str, authority: &Authority, router: &Router) -> Sample {
    let tls = authority.issue(host);
    let (_, realm) = host.split_once('.').unwrap();
    let extensions = packaged("usr/lib/nextepc/freeDiameter");
    Sample::read(&format!("etc/nextepc/freeDiameter/{function}.conf"))
        .replace_lines("Identity =", &format!("Identity = {host:?};"))
        .replace_lines("Realm =", &format!("Realm = {realm:?};"))
        .replace_lines("ListenOn", &format!("ListenOn = \"127.0.0.1\"; Port = {}; SecPort = 0;", free_address().port()))
        .replace_lines("TLS_Cred", &format!("TLS_Cred = {}, {};", tls["certificate"], tls["key"]))
        .replace_lines("TLS_CA", &format!("TLS_CA = {};", tls["ca"]))
        .replace("LoadExtension = \"", &format!("LoadExtension = \"{}/", extensions.display()))
        .replace_lines("ConnectPeer", &free_diameter::connect_peer(ROUTER_HOST, router.address, "No_TLS;"))
}
