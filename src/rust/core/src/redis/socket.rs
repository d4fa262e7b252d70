//! A socket whose waits end at a timeout, or when the host asks.

use super::address::Address;
use crate::Poll;
use socket2::SockRef;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
#[cfg(unix)]
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

/// A signal that comes just before a wait does not cut it short, so the host is polled this often.
/// Windows forbids the use of a socket after a timeout, so there a wait is one piece.
const POLL_INTERVAL: Duration = if cfg!(windows) { Duration::MAX } else { Duration::from_millis(100) };
/// How long one of a host's addresses may keep the others, and the poll, waiting.
const TIME_PER_ADDRESS: Duration = Duration::from_secs(1);

enum Stream {
    Tcp(TcpStream),
    #[cfg(unix)]
    Unix(UnixStream),
}

pub struct Socket {
    stream: Stream,
    /// How long a read or a write may make no progress.
    pub patience: Duration,
    pub poll: Poll,
    /// The timeout that the system has now.
    slice: Duration,
    /// TLS hides some failed writes, and must not wait for them again.
    has_timed_out: bool,
}

fn connect_tcp(host: &str, port: u16, patience: Duration, poll: Poll) -> io::Result<TcpStream> {
    let mut candidates: Vec<_> = (host, port).to_socket_addrs()?.collect();
    let share = TIME_PER_ADDRESS.min(patience / candidates.len().max(1) as u32);
    let started = Instant::now();
    let mut failure = io::Error::other("its name has no address");
    while !candidates.is_empty() {
        let left = patience.checked_sub(started.elapsed()).filter(|left| !left.is_zero());
        let candidate = candidates.remove(0);
        match TcpStream::connect_timeout(&candidate, left.ok_or(ErrorKind::TimedOut)?.min(share)) {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(cause) if cause.kind() == ErrorKind::TimedOut => candidates.push(candidate),
            Err(cause) => failure = cause,
        }
        poll()?;
    }
    Err(failure)
}

impl Socket {
    pub fn connect(address: &Address, patience: Duration, poll: Poll) -> io::Result<Self> {
        let stream = match address {
            Address::Tcp(host, port) => Stream::Tcp(connect_tcp(host, *port, patience, poll)?),
            #[cfg(unix)]
            Address::Socket(path) => Stream::Unix(UnixStream::connect(path)?),
            #[cfg(not(unix))]
            Address::Socket(_) => return Err(ErrorKind::Unsupported.into()),
        };
        Ok(Self { stream, patience, poll, slice: Duration::ZERO, has_timed_out: false })
    }

    /// Makes closing throw away what has not been delivered. Otherwise the system goes on trying for
    /// minutes, and a write that we gave up on lands long after later ones.
    pub fn discard_unsent(&self) {
        let _ = self.options().set_linger(Some(Duration::ZERO));
    }

    fn options(&self) -> SockRef<'_> {
        match &self.stream {
            Stream::Tcp(stream) => stream.into(),
            #[cfg(unix)]
            Stream::Unix(stream) => stream.into(),
        }
    }

    fn wait(&mut self, mut transfer: impl FnMut(&mut Stream) -> io::Result<usize>) -> io::Result<usize> {
        // To the system, a timeout that rounds to zero is none.
        let slices = self.patience.div_duration_f64(POLL_INTERVAL).ceil().max(1.0);
        let slice = self.patience.div_f64(slices).max(Duration::from_millis(1));
        if std::mem::replace(&mut self.slice, slice) != slice {
            // macOS refuses options once the peer has hung up, which the transfer then reports.
            let _ = self.options().set_read_timeout(Some(slice));
            let _ = self.options().set_write_timeout(Some(slice));
        }
        let started = Instant::now();
        while !self.has_timed_out {
            let was_late = started.elapsed() >= self.patience;
            match transfer(&mut self.stream).map_err(|cause| (cause.kind(), cause)) {
                Err((ErrorKind::WouldBlock, _)) => self.has_timed_out = started.elapsed() >= self.patience,
                Err((ErrorKind::TimedOut, _)) => self.has_timed_out = true,
                // The process may have been stopped, while the answer came long ago.
                Err((ErrorKind::Interrupted, _)) => self.has_timed_out = was_late,
                outcome => return outcome.map_err(|(_, cause)| cause),
            }
            (self.poll)()?;
        }
        Err(ErrorKind::TimedOut.into())
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait(|stream| match stream {
            Stream::Tcp(stream) => stream.read(buffer),
            #[cfg(unix)]
            Stream::Unix(stream) => stream.read(buffer),
        })
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait(|stream| match stream {
            Stream::Tcp(stream) => stream.write(bytes),
            #[cfg(unix)]
            Stream::Unix(stream) => stream.write(bytes),
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;
    use std::net::TcpListener;

    #[test]
    fn a_wait_polls_the_host_although_no_signal_cuts_it_short() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = Address::Tcp("127.0.0.1".into(), listener.local_addr().unwrap().port());
        let stop = || Err(Error::new(crate::ErrorKind::Interrupted, "stop"));
        let mut socket = Socket::connect(&address, Duration::from_secs(2), stop).unwrap();
        assert_eq!(Error::from(socket.read(&mut [0]).unwrap_err()).kind, crate::ErrorKind::Interrupted);
        assert_eq!(socket.has_timed_out, cfg!(windows));
    }
}
