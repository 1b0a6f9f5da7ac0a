//! A TCP proxy that can cut, stall and half-stall the connections through it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::thread;

use super::Port;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Open,
    /// Connections are closed, and new ones as they come.
    Cut,
    /// Nothing passes and nothing is closed. What was sent arrives late, once the flow is open.
    Stalled,
    /// Requests arrive, and their replies are held back.
    NoReplies,
}

struct State {
    flow: Flow,
    /// Connections whose first bytes hold this are stalled whatever the flow.
    stalled_sender: Option<String>,
    /// The flow becomes `NoReplies` at the first request that holds this.
    trigger: Option<String>,
    sockets: Vec<Weak<TcpStream>>,
    closed: bool,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

pub struct Proxy {
    port: Port,
    shared: Arc<Shared>,
}

impl Proxy {
    pub fn to(server: &str) -> Self {
        let port = Port::reserve();
        let listener = loop {
            // A child between fork and exec may still have the socket that tested the port.
            match TcpListener::bind(port.address()) {
                Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => thread::yield_now(),
                bound => break bound.unwrap(),
            }
        };
        let state = Mutex::new(State {
            flow: Flow::Open,
            stalled_sender: None,
            trigger: None,
            sockets: Vec::new(),
            closed: false,
        });
        let changed = Condvar::new();
        let shared = Arc::new(Shared { state, changed });
        let (for_thread, server) = (shared.clone(), server.to_owned());
        thread::spawn(move || accept(&listener, &server, &for_thread));
        Self { port, shared }
    }

    pub fn address(&self) -> String {
        self.port.address()
    }

    pub fn flow(&self) -> Flow {
        self.shared.state.lock().unwrap().flow
    }

    pub fn set(&self, flow: Flow) {
        let mut state = self.shared.state.lock().unwrap();
        state.flow = flow;
        if flow == Flow::Cut {
            for socket in state
                .sockets
                .drain(..)
                .filter_map(|socket| socket.upgrade())
            {
                let _ = socket.shutdown(Shutdown::Both);
            }
        }
        self.shared.changed.notify_all();
    }

    /// Members name themselves in the head of each request to a peer.
    pub fn stall_sender(&self, text: Option<String>) {
        self.shared.state.lock().unwrap().stalled_sender = text;
        self.shared.changed.notify_all();
    }

    pub fn hold_replies_from(&self, text: String) {
        self.shared.state.lock().unwrap().trigger = Some(text);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.state.lock().unwrap().closed = true;
        self.stall_sender(None);
        self.set(Flow::Cut);
        // Ends the thread that accepts.
        let _ = TcpStream::connect(self.address());
    }
}

fn accept(listener: &TcpListener, server: &str, shared: &Arc<Shared>) {
    for client in listener.incoming().flatten() {
        let mut state = shared.state.lock().unwrap();
        if state.closed {
            return;
        }
        let server = (state.flow != Flow::Cut).then(|| TcpStream::connect(server));
        let Some(Ok(server)) = server else { continue };
        let (client, server) = (Arc::new(client), Arc::new(server));
        state.sockets.retain(|socket| socket.strong_count() > 0);
        state.sockets.extend([&client, &server].map(Arc::downgrade));
        let head = Arc::new(Mutex::new(String::new()));
        for (from, to, is_reply) in [
            (client.clone(), server.clone(), false),
            (server, client, true),
        ] {
            let (shared, head) = (shared.clone(), head.clone());
            thread::spawn(move || copy(&from, &to, is_reply, &head, &shared));
        }
    }
}

fn copy(
    mut from: &TcpStream,
    mut to: &TcpStream,
    is_reply: bool,
    head: &Mutex<String>,
    shared: &Shared,
) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    loop {
        let count = from.read(&mut buffer).unwrap_or(0);
        let text = || String::from_utf8_lossy(&buffer[..count]);
        let mut state = shared.state.lock().unwrap();
        if !is_reply {
            let mut head = head.lock().unwrap();
            if head.is_empty() {
                *head = text().into_owned();
            }
            if state
                .trigger
                .take_if(|trigger| text().contains(&*trigger))
                .is_some()
            {
                state.flow = Flow::NoReplies;
            }
        }
        let is_held = |state: &mut State| {
            let sender = state.stalled_sender.as_ref();
            state.flow == Flow::Stalled
                || (state.flow == Flow::NoReplies && is_reply)
                || sender.is_some_and(|sender| head.lock().unwrap().contains(sender))
        };
        drop(shared.changed.wait_while(state, is_held).unwrap());
        if count == 0 || to.write_all(&buffer[..count]).is_err() {
            let _ = to.shutdown(Shutdown::Both);
            return;
        }
    }
}
