//! Malformed, huge and slow replies, from a server of the test's own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use taketurns_etcd::{ErrorKind, Gate, Request, status};

use crate::actor::has_environment;
use crate::support::DEADLINE;

const HEADER: &str = r#""header":{"cluster_id":"7","revision":"9","raft_term":"2"}"#;

/// The name of a gate on a server that answers each request with `reply`, and closes nothing.
fn serve(reply: String) -> String {
    serve_with(move |_| reply.clone())
}

/// The same with a reply that depends on the head of the request.
fn serve_with(reply: impl Fn(&str) -> String + Clone + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let name = format!("etcd://{}/g", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let reply = reply.clone();
            thread::spawn(move || {
                while let Some(head) = read_request(&socket) {
                    let _ = socket.write_all(reply(&head).as_bytes());
                }
            });
        }
    });
    name
}

fn read_request(socket: &TcpStream) -> Option<String> {
    let (mut input, mut head) = (BufReader::new(socket), String::new());
    while !head.ends_with("\r\n\r\n") {
        input.read_line(&mut head).ok().filter(|&count| count > 0)?;
    }
    let length = head.split("Content-Length: ").nth(1)?.trim().parse().ok()?;
    input.read_exact(&mut vec![0; length]).ok()?;
    Some(head)
}

fn ok(body: &str) -> String {
    format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// The reply to a read that finds `keys` of the gate, with their values.
fn found(keys: &[(&str, &str)]) -> String {
    let entries = keys.iter().map(|(key, value)| {
        let key = BASE64_STANDARD.encode(format!("taketurns/g/{key}"));
        let value = BASE64_STANDARD.encode(value);
        let numbers = r#""create_revision":"3","mod_revision":"4","version":"1""#;
        format!(r#"{{"key":"{key}","value":"{value}",{numbers}}}"#)
    });
    let range = format!(
        r#"{{"response_range":{{"kvs":[{}]}}}}"#,
        Vec::from_iter(entries).join(",")
    );
    format!(r#"{{{HEADER},"succeeded":true,"responses":[{range}]}}"#)
}

const WIDTH: (&str, &str) = (
    "room/width",
    r#"{"format":1,"width":5,"stated":5,"change":0}"#,
);

#[test]
fn a_malformed_field_is_an_error() {
    let sound = found(&[WIDTH]);
    assert_eq!(status(serve(ok(&sound))).unwrap().width, 5);
    for (field, replacement) in [
        (r#""revision":"9""#, r#""revision":"nine""#),
        (r#""revision":"9","#, ""),
        (r#""raft_term":"2""#, r#""raft_term":null"#),
        (r#""succeeded":true"#, r#""succeeded":"yes""#),
        (r#""succeeded":true,"#, ""),
        (r#""create_revision":"3""#, r#""create_revision":"-3""#),
        (r#""mod_revision":"4","#, ""),
        (r#""version":"1""#, r#""version":"99999999999999999999""#),
        (r#""value":""#, r#""value":"*"#),
        (r#""kvs":["#, r#""kvs":7,"other":["#),
        ("response_range", "response_of_another_kind"),
        ("responses", "other"),
    ] {
        assert!(sound.contains(field));
        let error = status(serve(ok(&sound.replace(field, replacement)))).expect_err(field);
        assert!(error.to_string().contains("malformed"), "{field}: {error}");
    }
}

#[test]
fn a_malformed_lease_is_an_error() {
    for fields in [r#""ID":"5""#, r#""TTL":"10""#, r#""ID":"5","TTL":"ten""#] {
        let name = serve(ok(&format!("{{{HEADER},{fields}}}")));
        let gate = Gate::options().lazy(true).open(name).unwrap();
        let error = (gate.acquire_timeout(Request::exclusive(), DEADLINE)).unwrap_err();
        assert!(error.to_string().contains("malformed"), "{fields}: {error}");
    }
}

#[test]
fn a_stated_size_is_refused_before_it_is_read() {
    let padding = "x".repeat(100_000);
    for rest in [
        "Content-Length: 18446744073709551615\r\n\r\n{",
        "Content-Length: 1000000000\r\n\r\n{",
        "Transfer-Encoding: chunked\r\n\r\nffffffffffffffff\r\n{",
        &format!("Padding: {padding}"),
    ] {
        let error = status(serve(format!("HTTP/1.1 200 OK\r\n{rest}"))).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Io, "{error}");
        assert!(error.to_string().contains("too long"), "{error}");
    }
}

#[test]
fn a_holder_with_more_slots_than_a_gate_gives_is_not_ours() {
    let look = |slots: usize| {
        let slots = vec![0; slots];
        let record = format!(
            r#"{{"mode":"permits","permits":1,"slots":{slots:?},"host":"h","pid":1,"label":"",
                 "since_ms":1,"ttl":18446744073709551615,"term":2,"later":true}}"#
        );
        let holder = ("room/holder/0000000000000005", &*record);
        status(serve(ok(&found(&[holder, WIDTH]))))
    };
    assert_eq!(look(1024).unwrap().deaths, 1);
    assert_eq!(look(1025).unwrap_err().kind(), ErrorKind::NotAGate);
}

#[test]
fn a_reply_may_come_in_any_chunks() {
    let body = found(&[WIDTH]);
    let chunks = String::from_iter(body.chars().map(|c| format!("1\r\n{c}\r\n")));
    let head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
    let gate = Gate::open(serve(format!("{head}{chunks}0\r\nTrailer: 1\r\n\r\n")));
    assert_eq!(gate.unwrap().width().unwrap(), 5);
}

#[test]
fn a_burst_of_logins_reaches_the_server_four_at_a_time() {
    static CHECKING: AtomicU32 = AtomicU32::new(0);
    static MOST: AtomicU32 = AtomicU32::new(0);
    if !has_environment(&[("ETCDCTL_USER", "me:secret")]) {
        return;
    }
    let name = serve_with(|head| {
        if !head.contains("auth/authenticate") {
            return ok(&found(&[WIDTH]));
        }
        MOST.fetch_max(CHECKING.fetch_add(1, SeqCst) + 1, SeqCst);
        thread::sleep(Duration::from_millis(200));
        CHECKING.fetch_sub(1, SeqCst);
        ok(&format!(r#"{{{HEADER},"token":"a.1"}}"#))
    });
    let open = || Gate::options().cluster_timeout(DEADLINE).open(&name);
    thread::scope(|scope| (0..12).for_each(|_| drop(scope.spawn(|| open().unwrap()))));
    assert!((1..=4).contains(&MOST.load(SeqCst)), "{MOST:?}");
}
