//! A connection to a member, with or without TLS, whose reads and writes end at a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};
use taketurns::remote;

use crate::name::Member;
use crate::sys::{self, Time};

pub(crate) type Tls = Arc<ClientConfig>;

pub(crate) struct Stream {
    socket: Socket,
    tls: Option<Box<ClientConnection>>,
}

struct Socket {
    tcp: Arc<TcpStream>,
    by: Time,
}

impl Stream {
    /// The TLS handshake comes with the first write.
    pub fn open(member: &Member, tls: Option<&Tls>, by: Time) -> io::Result<Self> {
        let addresses = look_up(member, by)?;
        let mut tcp = Err(io::Error::other("the host has no address"));
        for (index, address) in addresses.iter().enumerate() {
            let share = time_left(by)? / (addresses.len() - index) as u32;
            tcp = TcpStream::connect_timeout(address, share);
            if tcp.is_ok() {
                break;
            }
        }
        let tcp = Arc::new(tcp?);
        tcp.set_nodelay(true)?;
        let start_tls = |config: &Tls| {
            let name = ServerName::try_from(member.host.clone()).map_err(io::Error::other)?;
            ClientConnection::new(config.clone(), name).map_err(io::Error::other)
        };
        let tls = tls.map(start_tls).transpose()?.map(Box::new);
        let socket = Socket { tcp, by };
        Ok(Self { socket, tls })
    }

    pub fn set_deadline(&mut self, by: Time) {
        self.socket.by = by;
    }

    /// Returns a function that ends the connection, from any thread.
    pub fn interrupter(&self) -> impl Fn() + Send + use<> {
        let tcp = Arc::downgrade(&self.socket.tcp);
        move || drop(tcp.upgrade().map(|tcp| tcp.shutdown(Shutdown::Both)))
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            return self.socket.write_all(bytes);
        };
        let mut stream = rustls::Stream::new(&mut **tls, &mut self.socket);
        stream.write_all(bytes).and_then(|()| stream.flush())
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &mut self.tls else {
            return self.socket.read(buffer);
        };
        match rustls::Stream::new(&mut **tls, &mut self.socket).read(buffer) {
            // Servers often close without saying so in TLS.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            read => read,
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            // This fails on macOS for a socket that is shut both ways. Reading that does not wait,
            // and gives what the server said last.
            let _ = self.tcp.set_read_timeout(Some(time_left(self.by)?));
            match (&*self.tcp).read(buffer) {
                Err(error) if is_early(&error) => {}
                read => return read,
            }
        }
    }
}

/// It has no `write_vectored`, whose `writev` would raise SIGPIPE on a closed connection.
impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            let _ = self.tcp.set_write_timeout(Some(time_left(self.by)?));
            match (&*self.tcp).write(bytes) {
                Err(error) if is_early(&error) => {}
                // The connection is broken. The next read says so, and first gives the server's TLS
                // alert if it sent one.
                written => return written.or(Ok(bytes.len())),
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The system's resolver takes no deadline, so it gets a thread. A holder's own must stay free to
/// try another member, and to tell of a loss.
fn look_up(member: &Member, by: Time) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = member.host.parse() {
        return Ok(vec![SocketAddr::new(address, member.port)]);
    }
    let (target, (sender, answer)) = ((member.host.clone(), member.port), mpsc::channel());
    remote::spawn("taketurns-dns", move || {
        let _ = sender.send(target.to_socket_addrs().map(Vec::from_iter));
    })?;
    (answer.recv_timeout(time_left(by)?)).map_err(|_| ErrorKind::TimedOut)?
}

fn is_early(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn time_left(by: Time) -> io::Result<Duration> {
    let left = Some(sys::until(by)).filter(|left| !left.is_zero());
    left.ok_or(ErrorKind::TimedOut.into())
}
