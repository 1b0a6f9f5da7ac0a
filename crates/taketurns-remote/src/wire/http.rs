//! One HTTP/1.1 connection to a member. It is always direct: proxy variables are not read.
//!
//! A watch needs two things that blocking HTTP clients do not offer: a read that can time out and
//! be resumed, and one that another thread can end.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;

use httparse::Status::{Complete, Partial};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};

use crate::name::Member;
use crate::sys::{self, Time};

/// In bytes. A line of 20,000 waiters with the longest labels takes a quarter of it.
const LONGEST_REPLY: usize = 64 << 20;

/// What comes next in the reply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Expecting {
    Head,
    /// This many bytes, which end the body.
    Bytes(usize),
    /// Whatever comes until the connection closes.
    Close,
    Chunk,
    Trailers,
    Nothing,
}

pub(super) struct Connection {
    socket: Arc<TcpStream>,
    tls: Option<Box<ClientConnection>>,
    host: String,
    /// Read from the socket and not yet parsed.
    input: Vec<u8>,
    expecting: Expecting,
    status: u16,
    body: Vec<u8>,
    reusable: bool,
}

impl Connection {
    pub fn open(member: &Member, tls: Option<&Arc<ClientConfig>>, by: Time) -> io::Result<Self> {
        let addresses = Vec::from_iter((&*member.host, member.port).to_socket_addrs()?);
        let mut socket = Err(io::Error::other("the host has no address"));
        for (index, address) in addresses.iter().enumerate() {
            let share = time_left(by)? / (addresses.len() - index) as u32;
            socket = TcpStream::connect_timeout(address, share);
            if socket.is_ok() {
                break;
            }
        }
        let socket = socket?;
        socket.set_nodelay(true)?;
        let start_tls = |config: &Arc<ClientConfig>| {
            let name = ServerName::try_from(member.host.clone()).map_err(invalid)?;
            let session = ClientConnection::new(config.clone(), name);
            session.map(Box::new).map_err(invalid)
        };
        Ok(Self {
            socket: Arc::new(socket),
            tls: tls.map(start_tls).transpose()?,
            host: member.to_string(),
            input: Vec::new(),
            expecting: Expecting::Nothing,
            status: 0,
            body: Vec::new(),
            reusable: true,
        })
    }

    pub fn socket(&self) -> &Arc<TcpStream> {
        &self.socket
    }

    /// Whether the last reply was read to its end, and the server will take another request.
    pub fn is_reusable(&self) -> bool {
        self.reusable && self.expecting == Expecting::Nothing && self.input.is_empty()
    }

    /// Sends a request, and returns the status of the reply.
    pub fn post(&mut self, path: &str, token: &str, body: &str, by: Time) -> io::Result<u16> {
        let authorization = match token {
            "" => String::new(),
            _ => format!("Authorization: {token}\r\n"),
        };
        // Without `hasleader`, a member that is cut off from the rest keeps a watch open and silent.
        let request = format!(
            "POST /v3/{path} HTTP/1.1\r\nHost: {}\r\nGrpc-Metadata-hasleader: true\r\n\
             {authorization}Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            self.host,
            body.len(),
        );
        self.socket.set_write_timeout(Some(time_left(by)?))?;
        match &mut self.tls {
            None => (&*self.socket).write_all(request.as_bytes())?,
            Some(tls) => {
                // It is kept until the handshake, which reading drives, has ended.
                tls.set_buffer_limit(None);
                tls.writer().write_all(request.as_bytes())?;
            }
        }
        self.expecting = Expecting::Head;
        while self.expecting == Expecting::Head {
            self.advance(by)?;
        }
        Ok(self.status)
    }

    /// The rest of the reply.
    pub fn read_body(&mut self, by: Time) -> io::Result<Vec<u8>> {
        while self.expecting != Expecting::Nothing {
            self.advance(by)?;
        }
        Ok(std::mem::take(&mut self.body))
    }

    /// The next line of the reply. A timeout loses nothing.
    pub fn read_line(&mut self, by: Time) -> io::Result<Vec<u8>> {
        loop {
            if let Some(end) = self.body.iter().position(|&byte| byte == b'\n') {
                return Ok(self.body.drain(..=end).collect());
            }
            if self.expecting == Expecting::Nothing {
                return Err(closed());
            }
            self.advance(by)?;
        }
    }

    /// Parses the next part of the reply, or else reads more of it.
    fn advance(&mut self, by: Time) -> io::Result<()> {
        if self.input.len() + self.body.len() > LONGEST_REPLY {
            return Err(invalid("the reply is too long"));
        }
        match self.parse()? {
            Some(used) => drop(self.input.drain(..used)),
            None if self.fill(by)? => {}
            None if self.expecting == Expecting::Close => self.expecting = Expecting::Nothing,
            None => return Err(closed()),
        }
        Ok(())
    }

    /// Returns how much of the input it used, or `None` if that holds no whole part.
    fn parse(&mut self) -> io::Result<Option<usize>> {
        let input = &self.input[..];
        let not_http = || invalid("the reply is not HTTP");
        let (data, used, next) = match self.expecting {
            Expecting::Head => return self.parse_head(),
            Expecting::Bytes(count) if input.len() >= count => {
                (0..count, count, Expecting::Nothing)
            }
            Expecting::Close if !input.is_empty() => {
                (0..input.len(), input.len(), Expecting::Close)
            }
            Expecting::Chunk => match httparse::parse_chunk_size(input).map_err(|_| not_http())? {
                Complete((start, 0)) => (0..0, start, Expecting::Trailers),
                Complete((start, size))
                    if size.saturating_add(2) <= (input.len() - start) as u64 =>
                {
                    let end = start + size as usize;
                    (start..end, end + 2, Expecting::Chunk)
                }
                _ => return Ok(None),
            },
            Expecting::Trailers => match input.windows(2).position(|pair| pair == b"\r\n") {
                Some(0) => (0..0, 2, Expecting::Nothing),
                Some(end) => (0..0, end + 2, Expecting::Trailers),
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        self.body.extend_from_slice(&input[data]);
        self.expecting = next;
        Ok(Some(used))
    }

    fn parse_head(&mut self) -> io::Result<Option<usize>> {
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Response::new(&mut headers);
        let used = match head.parse(&self.input) {
            Ok(Complete(used)) => used,
            Ok(Partial) => return Ok(None),
            Err(_) => return Err(invalid("the reply is not HTTP")),
        };
        let header = |name: &str| {
            let found = (head.headers.iter()).find(|it| it.name.eq_ignore_ascii_case(name));
            found.and_then(|it| std::str::from_utf8(it.value).ok())
        };
        let is = |name, value| header(name).is_some_and(|it| it.eq_ignore_ascii_case(value));
        self.expecting = match header("content-length").and_then(|it| it.parse().ok()) {
            _ if is("transfer-encoding", "chunked") => Expecting::Chunk,
            Some(count) => Expecting::Bytes(count),
            None => Expecting::Close,
        };
        self.reusable = self.expecting != Expecting::Close && !is("connection", "close");
        self.status = head.code.unwrap_or(0);
        Ok(Some(used))
    }

    /// Adds to the input, and returns false if the connection has closed.
    fn fill(&mut self, by: Time) -> io::Result<bool> {
        let mut buffer = [0; 16 << 10];
        loop {
            match self.socket.set_read_timeout(Some(time_left(by)?)) {
                // macOS says this of a socket that is shut both ways. Reading it does not wait, and
                // gives what the server said last.
                Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {}
                set => set?,
            }
            let read = match &mut self.tls {
                None => (&*self.socket).read(&mut buffer).map(Some),
                Some(tls) => read_tls(tls, &self.socket, &mut buffer),
            };
            match read {
                Ok(Some(count)) => {
                    self.input.extend_from_slice(&buffer[..count]);
                    return Ok(count != 0);
                }
                Ok(None) => {}
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock | ErrorKind::Interrupted => {}
                    ErrorKind::UnexpectedEof => return Ok(false),
                    _ => return Err(error),
                },
            }
        }
    }
}

/// Returns what has been decrypted. If there is nothing, it writes what is due and reads the socket
/// once, so that the caller's deadline also covers the handshake.
fn read_tls(
    tls: &mut ClientConnection,
    mut socket: &TcpStream,
    buffer: &mut [u8],
) -> io::Result<Option<usize>> {
    match tls.reader().read(buffer) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
        read => return read.map(Some),
    }
    while tls.wants_write() {
        // Not `write_tls(socket)`: its `writev` would raise SIGPIPE on a closed connection.
        let mut records = Vec::new();
        tls.write_tls(&mut records)?;
        if socket.write_all(&records).is_err() {
            // The server's alert, if it sent one, says more than this error does.
            let _ = socket.shutdown(std::net::Shutdown::Write);
        }
    }
    tls.read_tls(&mut socket)?;
    tls.process_new_packets().map_err(invalid)?;
    Ok(None)
}

fn time_left(by: Time) -> io::Result<std::time::Duration> {
    let left = sys::until(by);
    match left.is_zero() {
        true => Err(ErrorKind::TimedOut.into()),
        false => Ok(left),
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection")
}

/// The other end is not what the name says: another protocol, or a certificate that is refused.
fn invalid(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, error)
}
