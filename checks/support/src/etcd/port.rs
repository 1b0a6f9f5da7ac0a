//! Ports for the servers that tests start.

use std::hash::{BuildHasher, RandomState};
use std::net::{TcpListener, UdpSocket};

/// A TCP port on loopback that stays free while its server is down.
///
/// It lies below those that the kernel hands out, and other tests skip it because the UDP port of
/// the same number is bound.
pub struct Port(UdpSocket);

impl Port {
    pub fn reserve() -> Self {
        loop {
            let port = 20_000 + (RandomState::new().hash_one(0) % 12_000) as u16;
            let address = ("127.0.0.1", port);
            match UdpSocket::bind(address) {
                Ok(socket) if TcpListener::bind(address).is_ok() => return Self(socket),
                _ => {}
            }
        }
    }

    pub fn address(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }
}
