//! One connection, plain or with TLS. The redis crate packs commands and parses replies, but its own
//! connection can neither be polled while it waits nor be told whom to trust.

use super::socket::Socket;
use super::url::Login;
use redis::{Cmd, Parser, Value};
use rustls::{ClientConnection, Stream};
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub struct Connection {
    pub socket: Socket,
    tls: Option<ClientConnection>,
    parser: Parser,
    /// How long it took to open.
    pub round_trip: Duration,
    /// By the wall clock, which also runs while the machine sleeps.
    pub idle_since: SystemTime,
    /// The last that was sent.
    pub login: Arc<Login>,
}

/// Keeps the cause of a failed read, which the parser would hide.
struct Source<'a> {
    socket: &'a mut Socket,
    tls: Option<&'a mut ClientConnection>,
    failure: Option<io::Error>,
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = match &mut self.tls {
            Some(tls) => Stream::new(*tls, self.socket).read(buffer),
            None => self.socket.read(buffer),
        };
        self.failure = Some(match outcome {
            Ok(len @ 1..) => return Ok(len),
            Err(cause) if cause.kind() != ErrorKind::UnexpectedEof => cause,
            _ => io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection"),
        });
        Err(ErrorKind::Other.into())
    }
}

impl Connection {
    pub fn new(
        socket: Socket,
        tls: Option<ClientConnection>,
        round_trip: Duration,
        login: Arc<Login>,
    ) -> Self {
        Self { socket, tls, parser: Parser::new(), round_trip, idle_since: SystemTime::now(), login }
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else { return self.socket.write_all(bytes) };
        let mut stream = Stream::new(tls, &mut self.socket);
        stream.write_all(bytes)?;
        stream.flush()
    }

    pub fn receive(&mut self) -> io::Result<Value> {
        let mut source = Source { socket: &mut self.socket, tls: self.tls.as_mut(), failure: None };
        let reply = self.parser.parse_value(&mut source);
        let garbled =
            || io::Error::new(ErrorKind::InvalidData, "what answers there does not speak as Redis does");
        reply.map_err(|_| source.failure.unwrap_or_else(garbled))
    }

    pub fn ask(&mut self, command: &Cmd) -> io::Result<Value> {
        self.send(&command.get_packed_command())?;
        self.receive()
    }
}
