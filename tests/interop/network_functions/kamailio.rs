//! Kamailio as each of the three CSCFs.
//!
//! Every SIP hop is an address on loopback, and the samples' gateways, media relays and databases are taken out.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::program::{Program, packaged};
use super::sample::Sample;
use super::sipp::free_udp_address;
use super::*;

const SAMPLES: &str = "usr/share/doc/kamailio/examples/ims";
/// The domain of the samples' hosts.
const DOMAIN: &str = "mnc001.mcc001.3gppnetwork.org";

/// A block of the script may not be empty.
const NO_ACTION: &str = "$var(unused) = 0;";

pub struct Cscf {
    pub host: String,
    pub sip: SocketAddr,
    _program: Program,
}

impl Cscf {
    /// An I-CSCF, which asks the HSS for a user's S-CSCF.
    pub fn interrogating(router: &Router) -> Cscf {
        let setup = Setup::new("icscf");
        // It reads three tables as it starts. They may be empty, since the HSS names the S-CSCF.
        let tables = setup.folder.path().join("tables");
        std::fs::create_dir(&tables).unwrap();
        std::fs::write(tables.join("nds_trusted_domains"), "trusted_domain(string)\n").unwrap();
        std::fs::write(tables.join("s_cscf"), "id(int) s_cscf_uri(string)\n").unwrap();
        std::fs::write(tables.join("s_cscf_capabilities"), "id_s_cscf(int) capability(int)\n").unwrap();

        let settings = setup
            .settings()
            .remove_lines("WITH_XMLRPC")
            .replace_lines("DB_URL", &format!("#!define DB_URL \"text://{}\"", tables.display()));
        // The sample takes every callee for a telephone number, and ours are IMSIs.
        let script = setup.script().replace("db_mysql", "db_text").replace_lines("prefix(", NO_ACTION);
        setup.start(settings, script, "hss", router)
    }

    /// An S-CSCF. With an `ocs`, it asks that host for credit before each call.
    pub fn serving(router: &Router, ocs: Option<&str>) -> Cscf {
        let setup = Setup::new("scscf");
        let schema = "CxDataType_Rel7.xsd";
        setup.sample(schema).write(setup.folder.path().join(schema));

        let mut settings = setup
            .settings()
            .replace_lines("define URI", &format!("#!define URI \"sip:{}\"", setup.sip))
            .append(&format!("alias={IMS_REALM}"));
        if let Some(ocs) = ocs {
            settings = settings
                .replace_lines("RO_DESTINATION", &format!("#!define RO_DESTINATION {ocs:?}"))
                .append("#!define WITH_RO");
        }
        let script = setup
            .script()
            // The sample sets parameters that the dispatcher lacks, and loads a module it needs only with a database.
            .remove_lines("$avp(DISPATCHER_")
            .insert_after("pike.so", "loadmodule \"presence\"\nmodparam(\"presence\", \"db_url\", \"\")")
            // These would log two modules in full detail.
            .remove_lines("mod_level\"")
            // Without its last two arguments, `save` follows a pointer that was never set.
            .replace("SAR_REPLY\",\"location\")", "SAR_REPLY\", \"location\", \"0\", \"0\")");
        setup.start(settings, script, "hss", router)
    }

    /// A P-CSCF, which asks a PCRF of `REALM` for a bearer for each call.
    ///
    /// It takes calls from phones that have not registered. Its registrar cannot be loaded without its IPsec module,
    /// which deletes all of the machine's security associations as it starts.
    pub fn proxy(router: &Router) -> Cscf {
        let setup = Setup::new("pcscf");
        let routes = setup.folder.path().join("route");
        std::fs::create_dir(&routes).unwrap();
        setup.sample("route/rtp.cfg").write(routes.join("rtp.cfg"));
        setup.sample("route/mt.cfg").write(routes.join("mt.cfg"));
        // Rx needs a dialog, which the sample never starts.
        let originating = "route[MO] { setflag(FLT_DIALOG); t_on_reply(\"MO_reply\"); }\n";
        setup
            .sample("route/mo.cfg")
            .replace_between("route[MO]", "onreply_route[MO_reply]", originating)
            .write(routes.join("mo.cfg"));

        let settings = setup
            .settings()
            .remove_lines("WITH_IPSEC")
            .remove_lines("WITH_NATPING")
            .remove_lines("DB_URL")
            .replace_lines("/NETWORKNAME/", &format!("#!subst \"/NETWORKNAME/{REALM}/\""))
            .append("#!define WITH_RX");
        let unused_routes = "route[NOTIFY] { exit; }\nroute[REGISTER] { exit; }\n";
        let script = setup
            .script()
            .replace_between("route[NOTIFY]", "include_file \"route/rtp.cfg\"", unused_routes)
            .remove_lines("ims_registrar_pcscf")
            .remove_lines("ims_ipsec_pcscf")
            .replace_lines("ipsec_forward(", NO_ACTION)
            .remove_lines("rtpengine_sock")
            .remove_lines("mlock_pages");
        setup.start(settings, script, "pcrf", router)
    }
}

/// What the three have in common.
struct Setup {
    role: &'static str,
    folder: TempDir,
    sip: SocketAddr,
}

impl Setup {
    fn new(role: &'static str) -> Setup {
        let folder = tempfile::tempdir().unwrap();
        // The sample lists name gateways on the Internet, which would be probed.
        std::fs::write(folder.path().join("dispatcher.list"), "").unwrap();
        Setup { role, folder, sip: free_udp_address() }
    }

    fn sample(&self, name: &str) -> Sample {
        Sample::read(&format!("{SAMPLES}/{}/{name}", self.role))
    }

    /// The file of names, addresses and switches that the script includes.
    fn settings(&self) -> Sample {
        self.sample(&format!("{}.cfg.sample", self.role)).replace_lines("listen=", &format!("listen=udp:{}", self.sip))
    }

    fn script(&self) -> Sample {
        let folder = self.folder.path().to_str().unwrap();
        self.sample("kamailio.cfg")
            .replace_lines("mpath=", &format!("mpath={:?}", libraries().join("modules")))
            .replace_lines("children=", "children=1")
            .replace_lines("debug=2", "debug=0")
            .replace(&format!("/etc/kamailio_{}", self.role), folder)
            .replace(&format!("/run/kamailio_{}", self.role), folder)
    }

    /// The router takes the place of `server`, the sample's one peer.
    fn diameter_settings(&self, server: &str, router: &Router) -> Sample {
        self.sample(&format!("{}.xml.sample", self.role))
            .replace(&format!("{server}.{DOMAIN}"), ROUTER_HOST)
            .replace("port=\"3868\"", &format!("port=\"{}\"", router.address.port()))
            .replace_lines("<Acceptor", &format!("<Acceptor bind=\"127.0.0.1\" port=\"{}\"/>", free_address().port()))
            .replace_lines("Workers=", "Workers=\"2\"")
    }

    fn start(self, settings: Sample, script: Sample, server: &str, router: &Router) -> Cscf {
        let folder = self.folder.path();
        settings.write(folder.join(format!("{}.cfg", self.role)));
        script.write(folder.join("kamailio.cfg"));
        self.diameter_settings(server, router).write(folder.join(format!("{}.xml", self.role)));

        let mut command = Command::new(packaged("usr/sbin/kamailio"));
        command.env("LD_LIBRARY_PATH", libraries());
        command.args(["-DD", "-E", "-f"]).arg(folder.join("kamailio.cfg"));
        command.arg("-Y").arg(folder).arg("-w").arg(folder);
        let host = format!("{}.{DOMAIN}", self.role);
        let control_socket = folder.join("kamailio_ctl");
        let mut program = Program::start(self.folder, &command);
        program.await_open(router, &host);
        program.await_ready(|| has_taken_the_cea(&control_socket));
        Cscf { host, sip: self.sip, _program: program }
    }
}

/// Until then it would refuse a SIP request, for want of a peer.
fn has_taken_the_cea(control_socket: &Path) -> bool {
    let mut kamcmd = Command::new(packaged("usr/sbin/kamcmd"));
    kamcmd.arg("-s").arg(format!("unix:{}", control_socket.display())).arg("cdp.list_peers");
    output_of(&mut kamcmd).contains("I_Open")
}

fn libraries() -> PathBuf {
    packaged(&format!("usr/lib/{}-linux-gnu/kamailio", std::env::consts::ARCH))
}
