//! Servers that are set up in ways that cannot work. Each error's remedy is then shown to work.

use std::process::Stdio;
use std::time::Duration;

use taketurns_etcd::{Gate, Request};
use taketurns_testing::{Scratch, has_program};

use crate::actor::has_environment;
use crate::support::{Cluster, DEADLINE, Port, Process, bare, wait_until};

const EXCLUSIVE: Request = Request::exclusive();

/// Waits until opening `name` fails with `remedy`, since a server may still be starting.
#[track_caller]
fn expect_remedy(name: &str, remedy: &str) {
    let options = Gate::options().cluster_timeout(Duration::from_secs(1));
    wait_until(&format!("the error says {remedy:?}"), || {
        let error = options.open(name).unwrap_err().to_string();
        println!("{error}");
        error.contains(remedy) && !error.contains("most of its members")
    });
}

#[track_caller]
fn expect_turn(name: &str) {
    let gate = Gate::options().cluster_timeout(DEADLINE).open(name);
    drop(gate.unwrap().acquire(EXCLUSIVE).unwrap());
}

/// Makes NAME.pem and NAME.key in the working directory.
fn certify(name: &str, options: &str) {
    let words = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout {name}.key \
         -out {name}.pem -subj /O={name} -addext subjectAltName=IP:127.0.0.1 {options}"
    );
    let output = bare("openssl").args(words.split_whitespace()).output();
    assert!(output.as_ref().unwrap().status.success(), "{output:?}");
}

/// A server with the certificate NAME.pem. With `is_mutual` it wants one from ca.pem.
fn with_certificate(name: &str, is_mutual: bool) -> Option<Cluster> {
    let here = std::env::current_dir().unwrap();
    let here = here.display();
    let flags = [
        &format!("--cert-file={here}/{name}.pem"),
        &format!("--key-file={here}/{name}.key"),
        &format!("--trusted-ca-file={here}/ca.pem"),
        "--client-cert-auth",
    ];
    Cluster::single_with("https", &flags[..if is_mutual { 4 } else { 2 }])
}

#[test]
fn a_server_certificate_without_client_usage() {
    if !has_environment(&[
        ("ETCDCTL_CACERT", "ca.pem"),
        ("ETCDCTL_CERT", "client.pem"),
        ("ETCDCTL_KEY", "client.key"),
    ]) {
        return;
    }
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
    certify("ca", "");
    certify("client", leaf);
    let usage = format!("{leaf} -addext extendedKeyUsage=serverAuth");
    certify("server", &usage);
    let Some(cluster) = with_certificate("server", true) else {
        return;
    };
    expect_remedy(&cluster.name("g"), "clientAuth");
    certify("both", &format!("{usage},clientAuth"));
    let cluster = with_certificate("both", true).unwrap();
    expect_turn(&cluster.name("g"));
}

#[test]
fn a_self_signed_certificate_that_is_marked_as_an_authority() {
    if !has_environment(&[("ETCDCTL_CACERT", "server.pem")]) {
        return;
    }
    certify("server", "-addext basicConstraints=CA:TRUE");
    let Some(cluster) = with_certificate("server", false) else {
        return;
    };
    expect_remedy(&cluster.name("g"), "basicConstraints=CA:FALSE");
    certify("server", "-addext basicConstraints=CA:FALSE");
    let cluster = with_certificate("server", false).unwrap();
    expect_turn(&cluster.name("g"));
}

#[test]
#[ignore = "it needs etcd 3.5; `scripts/check.sh etcd-3.5` runs it"]
fn a_separate_port_for_http() {
    if !has_environment(&[("ETCDCTL_CACERT", "server.pem")]) {
        return;
    }
    certify("server", "-addext basicConstraints=CA:FALSE");
    let here = std::env::current_dir().unwrap();
    let tls = [("cert", "pem"), ("key", "key")]
        .map(|(flag, ending)| format!("--{flag}-file={}/server.{ending}", here.display()));
    for (scheme, ours) in [("http", "etcd"), ("https", "etcds")] {
        let port = Port::reserve();
        let flag = format!("--listen-client-http-urls={scheme}://{}", port.address());
        let cluster = Cluster::single_with(scheme, &[&flag, &tls[0], &tls[1]]).unwrap();
        expect_remedy(&cluster.name("g"), "--listen-client-http-urls");
        expect_turn(&format!("{ours}://{}/g", port.address()));
    }
}

#[test]
fn a_list_of_host_names() {
    let Some(cluster) = Cluster::single_with("http", &["--host-whitelist=localhost"]) else {
        return;
    };
    expect_remedy(&cluster.name("g"), "--host-whitelist");
    expect_turn(&cluster.name("g").replace("127.0.0.1", "localhost"));
}

#[test]
fn a_grpc_proxy() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let (port, scratch) = (Port::reserve(), Scratch::new());
    let mut command = bare("etcd");
    command.args(["grpc-proxy", "start", "--endpoints", &cluster.address(0)]);
    command.args(["--listen-addr", &port.address()]);
    command.env("ETCD_UNSUPPORTED_ARCH", "arm64");
    let _proxy = Process::spawn(command.current_dir(scratch.root()).stderr(Stdio::null()));
    expect_remedy(&format!("etcd://{}/g", port.address()), "grpc-proxy");
    expect_turn(&cluster.name("g"));
}

#[test]
fn nginx_with_buffering() {
    let Some(cluster) = has_program("nginx").then(Cluster::single).flatten() else {
        return;
    };
    let ([buffered, unbuffered], scratch) = ([(); 2].map(|()| Port::reserve()), Scratch::new());
    let server = |port: &Port, buffering| {
        let (front, back) = (port.address(), cluster.address(0));
        format!(
            "server {{ listen {front}; \
             location / {{ proxy_pass http://{back}; proxy_buffering {buffering}; }} }}"
        )
    };
    let directories = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let configuration = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {} {} {} }}",
        directories
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat(),
        server(&buffered, "on"),
        server(&unbuffered, "off"),
    );
    std::fs::write(scratch.path("nginx.conf"), configuration).unwrap();
    let mut command = bare("nginx");
    command.args(["-e", "log", "-c", "nginx.conf", "-p"]);
    let _nginx = Process::spawn(command.arg(scratch.root()));

    let open = |name| {
        Gate::options()
            .cluster_timeout(DEADLINE)
            .open(name)
            .unwrap()
    };
    let through = |port: &Port| open(format!("etcd://{}/g", port.address()));
    let turn = open(cluster.name("g")).acquire(EXCLUSIVE).unwrap();
    let ticket = through(&buffered).start(EXCLUSIVE).unwrap();
    wait_until("it names the remedy", || {
        (ticket.outage()).is_some_and(|outage| outage.contains("proxy_buffering off"))
    });
    drop(ticket);
    let ticket = through(&unbuffered).take_a_number(EXCLUSIVE).unwrap();
    drop(turn);
    ticket.wait().unwrap().release().unwrap();
}
