//! SCTP, in a guest whose kernel has it.

use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use socket2::{Domain, MaybeUninitSlice, MsgHdr, MsgHdrMut, Protocol, SockRef, Socket, Type};

use crate::free_diameter::{self, connect_peer};
use crate::*;

const AGENT: &str = "agent.transit.org";
const MME: &str = "mme.example.net";

#[test]
#[ignore = "needs QEMU, a kernel with SCTP, and freediameterd"]
fn associations_work_in_a_guest() {
    guest::run("sctp::associations_work_in_a_guest", || {
        // This kernel has no flag against iowait, so the ring waits in its other way.
        io_uring::assert_idle_workers_are_not_in_iowait();
        run_all();
    });
}

#[test]
#[ignore = "needs QEMU, a kernel with SCTP, and freediameterd"]
fn associations_work_over_epoll() {
    guest::run_without_io_uring("sctp::associations_work_over_epoll", run_all);
}

fn run_all() {
    messages_are_framed_marked_and_spread_over_streams();
    the_tools_speak_sctp();
    a_reload_warns_of_a_short_timeout();
    for line in ["netns add far", "-n far link set lo up"] {
        ip(line);
    }
    for path in 1..=2 {
        ip(&format!("link add near{path} type veth peer name far{path} netns far"));
        ip(&format!("address add 10.{path}.0.1/24 dev near{path}"));
        ip(&format!("-n far address add 10.{path}.0.2/24 dev far{path}"));
        ip(&format!("link set near{path} up"));
        ip(&format!("-n far link set far{path} up"));
    }
    no_request_is_lost_when_the_primary_path_is_cut(true);
    no_request_is_lost_when_the_primary_path_is_cut(false);
}

fn ip(arguments: &str) {
    output_of(Command::new("/bin/ip").args(arguments.split(' ')));
}

/// One that tells the stream and PPID of what it receives.
#[allow(unsafe_code)]
fn socket() -> Socket {
    const RECVRCVINFO: i32 = 32;
    let socket = Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).unwrap();
    // SAFETY: the option is one int, which outlives the call.
    assert_eq!(unsafe { libc::setsockopt(socket.as_raw_fd(), 132, RECVRCVINFO, [1i32].as_ptr().cast(), 4) }, 0);
    socket
}

/// One whole SCTP message, with its stream and PPID.
#[allow(unsafe_code)]
fn receive(link: &Link) -> (Message, u16, u32) {
    let (mut data, mut control) = ([MaybeUninit::new(0); 4096], [MaybeUninit::new(0); 64]);
    let mut buffers = [MaybeUninitSlice::new(&mut data)];
    let mut header = MsgHdrMut::new().with_buffers(&mut buffers).with_control(&mut control);
    let length = SockRef::from(link.socket()).recvmsg(&mut header, 0).unwrap();
    assert!(header.flags().is_end_of_record());
    // SAFETY: both began as zeros.
    let (data, info) = unsafe { (data[..length].assume_init_ref(), control[16..].assume_init_ref()) };
    (Message::decode(data), u16::from_ne_bytes([info[0], info[1]]), u32::from_be_bytes(info[8..12].try_into().unwrap()))
}

/// With PPID 0.
fn send_on(link: &Link, stream: u16, message: &Message) {
    let control =
        [&32usize.to_ne_bytes()[..], &132i32.to_ne_bytes(), &2i32.to_ne_bytes(), &stream.to_ne_bytes(), &[0; 14]]
            .concat();
    let bytes = message.encode();
    SockRef::from(link.socket())
        .sendmsg(&MsgHdr::new().with_buffers(&[IoSlice::new(&bytes)]).with_control(&control), 0)
        .unwrap();
}

fn addresses(message: &Message) -> Vec<String> {
    let mut found: Vec<_> = message.all(HOST_IP_ADDRESS).map(|avp| format!("{:?}", &avp.data[2..])).collect();
    found.sort();
    found
}

fn messages_are_framed_marked_and_spread_over_streams() {
    let listener = socket();
    listener.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).and(listener.listen(8)).unwrap();
    let port = Port::on("hss.example.net", listener.into());
    let dialled = json!({"transport": "sctp", "sctp": {"local_addresses": ["127.0.0.5", "127.0.0.6"], "streams": 4, "rto_max": "300ms"}, "timers": {"answer": "18s"}});
    let listen = json!([{"address": "127.0.0.1:0", "transport": "sctp", "sctp": {"local_addresses": "127.0.0.2", "streams": 2}}]);
    let router = Router::start(2, merged(Router::pool_of([merged(port.peer(), dialled)]), json!({"listen": listen})));
    let mut hss = port.accept();
    let (cer, stream, ppid) = receive(&hss);
    assert_eq!((addresses(&cer).join(" "), stream, ppid), ("[127, 0, 0, 5] [127, 0, 0, 6]".into(), 0, 46));
    hss.send(&cer.answer(&hss.host, 2001).with_all(capabilities(&[S6A])));
    router.await_open(&hss.host, 1);

    let connect = || {
        let socket = socket();
        socket.connect(&router.address.into()).unwrap();
        Link::over(socket.into(), MME)
    };
    (0..20).for_each(|_| connect().reset());
    let mut mme = connect();
    mme.send(&Message::cer(MME, &[S6A]));
    let (cea, stream, ppid) = receive(&mme);
    assert_eq!((addresses(&cea).join(" "), stream, ppid), ("[127, 0, 0, 1] [127, 0, 0, 2]".into(), 0, 46));

    (0..40).for_each(|_| send_on(&mme, 9, &mme.air()));
    let relayed = [(); 40].map(|()| receive(&hss));
    assert_eq!(
        std::collections::BTreeSet::from_iter(relayed.iter().map(|(_, stream, ppid)| (*stream, *ppid))),
        [(1, 46), (2, 46), (3, 46)].into()
    );
    relayed.iter().for_each(|(request, ..)| hss.reply(request, 2001));
    assert!([(); 40].map(|()| receive(&mme)).iter().all(|(answer, stream, _)| (answer.result(), *stream) == (2001, 1)));

    // Each is delivered in parts, and together they overfill the send buffer.
    let bulk = avp(9999, vec![7; 150_000]);
    (0..8).for_each(|_| mme.send(&mme.air().with(bulk.clone())));
    (0..8).for_each(|_| assert_eq!(hss.serve(2001).find(9999), Some(&bulk)));
    (0..8).for_each(|_| assert_eq!(mme.receive().result(), 2001));
}

fn a_reload_warns_of_a_short_timeout() {
    let listening =
        |rto_min| json!({"listen": [{"address": "127.0.0.1:0", "transport": "sctp", "sctp": {"rto_min": rto_min}}]});
    let router = Router::start(1, listening("300ms"));
    let warning = json!({"level": "WARN", "message": "listen[0].sctp.rto_min: a peer's delayed SACK"});
    assert!(router.logged(&warning).is_empty());
    assert_eq!(router.put(&Router::configuration(1, listening("100ms"))).0, 200);
    router.await_log(warning);
}

fn the_tools_speak_sctp() {
    let server = Serve::start("eir.example.net", "--sctp");
    assert_eq!(run_tool(&format!("bench --sctp --count 500 --size 3000 --connect {}", server.address), "").0, 0);
    let mut options = gateway::pool_options(S13, &[(&server.host, server.address)]);
    options.dras[0].transport = ringroad::endpoint::Transport::Sctp;
    let answer =
        ringroad::endpoint::Pool::start(options).unwrap().request_blocking(ringroad::Message::request(S13, 324));
    assert_eq!(answer.unwrap().result_code(), Some(2001));
}

fn no_request_is_lost_when_the_primary_path_is_cut(we_dial: bool) {
    let (ca, far) =
        (Authority::new(), Server::on(Port::on("hss.example.net", TcpListener::bind("10.2.0.1:0").unwrap()), &[S6A]));
    let timers = json!({"heartbeat": "200ms", "rto_min": "300ms", "rto_max": "500ms", "path_retransmissions": 1, "retransmissions": 20});
    let from = |addresses: Value| merged(timers.clone(), json!({"local_addresses": addresses}));
    let dialled = json!({"connect": ["10.1.0.2", "10.2.0.2"], "sctp": from(json!(["10.1.0.1", "10.2.0.1"]))});
    let peer = merged(json!({"host": AGENT, "transport": "sctp"}), if we_dial { dialled } else { json!({}) });
    let listen = json!([{"address": "127.0.0.1:0"}, {"address": "10.1.0.1:3869", "transport": "sctp", "sctp": from(json!("10.2.0.1"))}]);
    let router =
        Router::start(2, merged(Router::pool_of([peer]), json!({"listen": listen, "timers": {"answer": "18s"}})));
    let settings = [
        "ListenOn = \"10.1.0.2\"; ListenOn = \"10.2.0.2\"; Port = 3868; SecPort = 0;".into(),
        connect_peer(DRA, SocketAddr::from(([10, 1, 0, 1], if we_dial { 9 } else { 3869 })), "No_TLS; No_TCP;"),
        connect_peer(&far.host, far.address(), "No_TLS; No_SCTP;"),
    ];
    let command = free_diameter::command(ca.folder.path(), AGENT, &ca.issue(AGENT), &settings.concat());
    let _agent = free_diameter::spawn(&[&["/bin/ip", "netns", "exec", "far"].map(String::from)[..], &command].concat());
    // On an emulated CPU that is shared, freeDiameter can take longer than `PATIENCE` to start.
    let start = std::time::Instant::now();
    while router.logged(&json!({"message": "peer is open", "peer": AGENT})).is_empty() {
        assert!(start.elapsed() < 5 * PATIENCE, "{:#?}", router.logged(&json!({})));
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
    let mut mme = router.client(MME);
    eventually("the far server to answer", || (mme.ask_air().text(ORIGIN_HOST) == far.host).then_some(()));
    let paths = || router.json("/v1/peers")[0]["links"][0]["paths"].to_string();
    eventually("both paths to be up", || (paths().matches("\"up\"").count() == 2).then_some(()));

    let traffic = Traffic::start([mme]);
    let await_requests = || {
        far.take_requests();
        let mut count = 0;
        eventually("more requests", || {
            count += far.take_requests().len();
            (count >= 200).then_some(())
        });
    };
    await_requests();
    ip("-n far link set far1 down");
    router.await_log(json!({"message": "an SCTP path is down", "remote": "10.1.0.2"}));
    await_requests();
    assert_eq!(traffic.finish().1, 0);
    assert_eq!(
        (router.metric("retries_total{}"), router.logged(&json!({"message": "peer is open", "peer": AGENT})).len()),
        (0.0, 1)
    );
    assert!(router.metric("sctp_path_changes_total{state=\"down\"}") >= 1.0);
    ip("-n far link set far1 up");
    eventually("the path to return", || (paths().matches("\"up\"").count() == 2).then_some(()));
}
