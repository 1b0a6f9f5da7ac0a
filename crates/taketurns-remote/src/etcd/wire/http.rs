//! One HTTP/1.1 connection to a member. It is always direct: proxy variables are not read.
//!
//! A watch needs two things that blocking HTTP clients do not offer: a wait for more of a reply that
//! can time out and be resumed, and one that another thread can end.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use httparse::Status::Complete;

use crate::name::Member;
use crate::net::{Stream, Tls};
use crate::store::Interrupter;
use crate::sys::Time;

/// In bytes. A line of 20,000 waiters with the longest labels takes a quarter of it.
const LONGEST_BODY: u64 = 64 << 20;
const LONGEST_HEAD: u64 = 64 << 10;

/// How the rest of the body is delimited.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    Length(u64),
    Chunks,
    UntilClosed,
    Ended,
}

pub(super) struct Connection {
    stream: BufReader<Stream>,
    host: String,
    framing: Framing,
    /// Read, and not yet returned.
    body: Vec<u8>,
    keep_alive: bool,
}

impl Connection {
    pub fn open(member: &Member, tls: Option<&Tls>, by: Time) -> io::Result<Self> {
        Ok(Self {
            stream: BufReader::new(Stream::open(member, tls, by)?),
            host: member.to_string(),
            framing: Framing::Ended,
            body: Vec::new(),
            keep_alive: true,
        })
    }

    pub fn interrupter(&self) -> Interrupter {
        Box::new(self.stream.get_ref().interrupter())
    }

    /// Whether the last reply was read to its end, and the server will take another request.
    pub fn is_reusable(&self) -> bool {
        self.keep_alive && self.framing == Framing::Ended && self.stream.buffer().is_empty()
    }

    /// Sends a request, and returns the status of the reply. `by` also limits `read_body`.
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
        self.stream.get_mut().set_deadline(by);
        self.stream.get_mut().write_all(request.as_bytes())?;
        match self.stream.fill_buf()? {
            [] | [b'H', ..] => self.read_head(),
            // The frame of settings with which a server begins HTTP/2.
            [0, 0, _, 4, ..] => Err(invalid(
                "this port serves only gRPC; name the port of etcd's --listen-client-http-urls",
            )),
            _ => Err(not_http()),
        }
    }

    fn read_head(&mut self) -> io::Result<u16> {
        let text = self.read_through(b"\r\n\r\n", Vec::new())?;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Response::new(&mut headers);
        head.parse(&text).map_err(|_| not_http())?;
        let value = |name: &str| {
            let found = (head.headers.iter()).find(|field| field.name.eq_ignore_ascii_case(name));
            found.map(|field| String::from_utf8_lossy(field.value).to_ascii_lowercase())
        };
        self.framing = match value("content-length") {
            _ if value("transfer-encoding").as_deref() == Some("chunked") => Framing::Chunks,
            Some(length) => Framing::Length(length.parse().map_err(|_| not_http())?),
            None => Framing::UntilClosed,
        };
        self.keep_alive =
            self.framing != Framing::UntilClosed && value("connection").as_deref() != Some("close");
        head.code.ok_or_else(not_http)
    }

    /// The rest of the reply.
    pub fn read_body(&mut self) -> io::Result<Vec<u8>> {
        while self.framing != Framing::Ended {
            self.read_piece()?;
        }
        Ok(std::mem::take(&mut self.body))
    }

    /// Waits until `by` for more of the reply or for its end. A timeout loses nothing.
    pub fn has_more(&mut self, by: Time) -> io::Result<bool> {
        if !self.body.is_empty() || self.framing == Framing::Ended {
            return Ok(true);
        }
        self.stream.get_mut().set_deadline(by);
        match self.stream.fill_buf() {
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(false),
            filled => filled.map(|_| true),
        }
    }

    /// The next line of the reply. After an error the connection is of no use.
    pub fn read_line(&mut self, by: Time) -> io::Result<Vec<u8>> {
        self.stream.get_mut().set_deadline(by);
        let mut searched = 0;
        loop {
            if let Some(end) = self.body[searched..].iter().position(|&byte| byte == b'\n') {
                return Ok(self.body.drain(..=searched + end).collect());
            }
            searched = self.body.len();
            self.read_piece()?;
        }
    }

    /// Adds to the body, which grows as bytes arrive and not by the size that the server states.
    fn read_piece(&mut self) -> io::Result<()> {
        let size = match self.framing {
            Framing::Length(size) => size,
            Framing::Chunks => {
                match httparse::parse_chunk_size(&self.read_through(b"\r\n", Vec::new())?) {
                    Ok(Complete((_, size))) => size,
                    _ => return Err(not_http()),
                }
            }
            Framing::UntilClosed => self.stream.fill_buf()?.len() as u64,
            Framing::Ended => return Err(closed()),
        };
        if size > LONGEST_BODY - self.body.len() as u64 {
            return Err(too_long());
        }
        if (&mut self.stream).take(size).read_to_end(&mut self.body)? as u64 != size {
            return Err(closed());
        }
        if self.framing == Framing::Chunks {
            // A chunk ends with a line break, and the last one with trailers and an empty line.
            self.read_through(b"\r\n\r\n", b"\r\n".into())?;
        }
        if size == 0 || self.framing == Framing::Length(size) {
            self.framing = Framing::Ended;
        }
        Ok(())
    }

    /// Adds lines to `text` until it ends with `end`.
    fn read_through(&mut self, end: &[u8], mut text: Vec<u8>) -> io::Result<Vec<u8>> {
        let mut input = (&mut self.stream).take(LONGEST_HEAD);
        while !text.ends_with(end) {
            if input.read_until(b'\n', &mut text)? == 0 {
                return Err(if input.limit() == 0 {
                    too_long()
                } else {
                    closed()
                });
            }
        }
        Ok(text)
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection")
}

fn not_http() -> io::Error {
    invalid("the reply is not HTTP; check the port, and write etcds:// only if it has TLS")
}

fn too_long() -> io::Error {
    invalid("the reply is too long; check that this is etcd, and what else is under taketurns/")
}

/// The other end is not what the name says. `text` has the cause and the remedy.
fn invalid(text: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, text)
}
