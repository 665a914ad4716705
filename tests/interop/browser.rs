//! Headless Chromium, driven through chromedriver by the WebDriver protocol.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::*;

/// Besides showing no window, Chromium is to send nothing of its own accord.
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --no-proxy-server --window-size=1280,1000";
/// The key under which WebDriver gives a reference to an element.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub const ENTER: &str = "\u{e007}";
pub const ESCAPE: &str = "\u{e00c}";
/// Control-A, and then Backspace.
pub const ERASE: &str = "\u{e009}a\u{e000}\u{e003}";

pub struct Browser {
    agent: ureq::Agent,
    /// The URL that commands go below.
    session: String,
    _driver: Process,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub fn open(address: SocketAddr) -> Browser {
        let chromium = on_path("chromium");
        let (driver, port) = start_driver();
        let profile = tempfile::tempdir().unwrap();
        let mut flags: Vec<String> = FLAGS.split_whitespace().map(String::from).collect();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));

        let settings = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = settings.timeout_global(Some(3 * PATIENCE)).build().into();
        let session = format!("http://127.0.0.1:{port}/session");
        let mut browser = Browser { agent, session, _driver: driver, _profile: profile };
        let wanted =
            json!({"goog:chromeOptions": {"binary": chromium, "args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let created = browser.command("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", created["sessionId"].as_str().unwrap());
        browser.command("/url", json!({"url": format!("http://{address}/")}));
        browser
    }

    /// The value of a JavaScript expression. In it, `all(selector)` gives an array of elements.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        let script = format!("const all = selector => [...document.querySelectorAll(selector)]; return {expression}");
        self.command("/execute/sync", json!({"script": script, "args": []}))
    }

    /// The text of each visible element that fits `selector`, with single spaces.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let visible = format!("all({}).filter(node => node.checkVisibility())", json!(selector));
        let texts = self.evaluate(&format!(r"{visible}.map(node => node.innerText.replace(/\s+/g, ' ').trim())"));
        serde_json::from_value(texts).unwrap()
    }

    /// Waits until the first visible element that fits `selector` has all of `parts` in its text.
    #[track_caller]
    pub fn await_text(&self, selector: &str, parts: &[&str]) {
        let start = Instant::now();
        loop {
            let texts = self.texts(selector);
            if texts.first().is_some_and(|text| parts.iter().all(|part| text.contains(part))) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "{selector} lacks {parts:?}: {texts:#?}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.command(&format!("{}/click", self.find("css selector", selector)), json!({}));
    }

    /// Clicks the first button with this text inside the element with this id.
    #[track_caller]
    pub fn press(&self, id: &str, text: &str) {
        let button = self.find("xpath", &format!("//*[@id='{id}']//button[.='{text}']"));
        self.command(&format!("{button}/click"), json!({}));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, keys: &str) {
        self.command(&format!("{}/value", self.find("css selector", selector)), json!({"text": keys}));
    }

    pub fn set_width(&self, width: u32) {
        let size = json!({"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": false});
        self.command("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": size}));
    }

    /// Uncaught exceptions and breaches of the Content-Security-Policy since the last call.
    pub fn script_errors(&self) -> Vec<Value> {
        let log: Vec<Value> = serde_json::from_value(self.command("/se/log", json!({"type": "browser"}))).unwrap();
        log.into_iter().filter(|line| line["level"] == "SEVERE" && line["source"] != "network").collect()
    }

    #[track_caller]
    fn find(&self, strategy: &str, value: &str) -> String {
        let found = self.command("/element", json!({"using": strategy, "value": value}));
        format!("/element/{}", found[ELEMENT].as_str().unwrap())
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        let mut reply = self.agent.post(format!("{}{path}", self.session)).send(body.to_string()).unwrap();
        let value = serde_json::from_str::<Value>(&reply.body_mut().read_to_string().unwrap()).unwrap()["value"].take();
        assert!(reply.status().is_success(), "{path} with {body}: {}", value["message"]);
        value
    }
}

impl Drop for Browser {
    /// Chromium would outlive a chromedriver that is killed.
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}

fn on_path(program: &str) -> PathBuf {
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&folders).map(|folder| folder.join(program)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{program} is not on the PATH; scripts/interop installs it"))
}

fn start_driver() -> (Process, u16) {
    let mut driver = Process::spawn(Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()));
    let mut lines = BufReader::new(driver.0.stdout.as_mut().unwrap()).lines().map_while(Result::ok);
    let port = lines.find_map(|line| line.split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok());
    (driver, port.expect("chromedriver did not start"))
}
