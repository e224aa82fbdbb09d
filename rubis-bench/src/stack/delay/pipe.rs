//! One direction of one connection: what has been read from one socket, and waits for the other.
//!
//! Each piece of data has its own time to leave, so pipelined requests are all held at once. They
//! leave in order, and the end of the stream leaves after them.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSliceMut, Write};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use mio::event::Event;
use mio::net::TcpStream;
use nix::cmsg_space;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::sys::time::TimeSpec;

use super::pacing::{Direction, Pacing};

// At either limit a pipe stops reading, and TCP holds the sender back.
const MAX_BYTES: usize = 1 << 20;
const MAX_PIECES: usize = 4096;

const READ_BYTES: usize = 64 << 10;

/// What all pipes read into.
pub(super) struct Buffers {
    data: Vec<u8>,
    timestamp: Vec<u8>,
}

impl Buffers {
    pub(super) fn new() -> Self {
        Self {
            data: vec![0; READ_BYTES],
            timestamp: cmsg_space!(TimeSpec),
        }
    }

    /// Returns what `socket` has, and when that reached it.
    ///
    /// The time is the kernel's. Ours would leave out how long this thread took to get a processor.
    fn read(&mut self, socket: &TcpStream) -> io::Result<(&[u8], Instant)> {
        let mut slices = [IoSliceMut::new(&mut self.data)];
        let timestamp = Some(&mut self.timestamp[..]);
        let flags = MsgFlags::empty();
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut slices, timestamp, flags)?;

        let age = match message.cmsgs()?.next() {
            Some(ControlMessageOwned::ScmTimestampns(time)) => {
                let arrived = SystemTime::UNIX_EPOCH + Duration::from(time);
                arrived.elapsed().unwrap_or_default()
            }
            _ => Duration::ZERO,
        };
        let length = message.bytes;
        let now = Instant::now();
        Ok((&self.data[..length], now.checked_sub(age).unwrap_or(now)))
    }
}

struct Piece {
    /// Empty for the end of the stream.
    bytes: Vec<u8>,
    arrived: Instant,
    due: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// It has nothing until its next event.
    Drained,
    Readable,
    /// It will have no further event, so it must be read up to its end.
    Closing,
    Ended,
}

pub(super) struct Pipe {
    direction: Direction,
    source: Source,
    pieces: VecDeque<Piece>,
    held_bytes: usize,
    /// How much of the first piece has been sent.
    sent_bytes: usize,
}

impl Pipe {
    pub(super) fn new(direction: Direction) -> Self {
        Self {
            direction,
            source: Source::Drained,
            pieces: VecDeque::new(),
            held_bytes: 0,
            sent_bytes: 0,
        }
    }

    /// Takes an event of the socket that it reads.
    pub(super) fn notice(&mut self, event: &Event) {
        let is_closing = event.is_read_closed() || event.is_error();
        self.source = match self.source {
            Source::Drained | Source::Readable if is_closing => Source::Closing,
            Source::Drained if event.is_readable() => Source::Readable,
            unchanged => unchanged,
        };
    }

    /// Whether it has passed on the end of its stream.
    pub(super) fn is_done(&self) -> bool {
        self.source == Source::Ended && self.pieces.is_empty()
    }

    /// Moves all the data that may move now. Returns when the next piece is due, unless there is
    /// none, or it waits for room in the socket `to`.
    pub(super) fn advance(
        &mut self,
        from: &TcpStream,
        to: &TcpStream,
        buffers: &mut Buffers,
        pacing: &mut Pacing,
    ) -> io::Result<Option<Instant>> {
        loop {
            let next_due = self.send(to, pacing)?;
            let has_room = self.held_bytes < MAX_BYTES && self.pieces.len() < MAX_PIECES;
            if !has_room || matches!(self.source, Source::Drained | Source::Ended) {
                return Ok(next_due);
            }
            self.receive(from, buffers, pacing.hold(self.direction));
        }
    }

    fn receive(&mut self, from: &TcpStream, buffers: &mut Buffers, hold: Duration) {
        let (bytes, arrived) = match buffers.read(from) {
            Ok(read) => read,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.source = Source::Drained;
                return;
            }
            // A reset ends the stream as a close does, so that the data before it still arrives.
            Err(_) => (&[][..], Instant::now()),
        };
        if bytes.is_empty() {
            self.source = Source::Ended;
        } else if bytes.len() < READ_BYTES && self.source == Source::Readable {
            // This saves the read that would find nothing.
            self.source = Source::Drained;
        }
        self.held_bytes += bytes.len();
        self.pieces.push_back(Piece {
            bytes: bytes.to_vec(),
            arrived,
            due: arrived + hold,
        });
    }

    fn send(&mut self, mut to: &TcpStream, pacing: &mut Pacing) -> io::Result<Option<Instant>> {
        while let Some(piece) = self.pieces.front() {
            let now = Instant::now();
            if piece.due > now + pacing.earliness() {
                return Ok(Some(piece.due));
            }
            if piece.bytes.is_empty() {
                to.shutdown(Shutdown::Write)?;
                self.pieces.pop_front();
                continue;
            }

            match to.write(&piece.bytes[self.sent_bytes..]) {
                Ok(length) => self.sent_bytes += length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                Err(error) => return Err(error),
            }
            if self.sent_bytes == piece.bytes.len() {
                pacing.count(self.direction, now - piece.arrived);
                self.held_bytes -= piece.bytes.len();
                self.sent_bytes = 0;
                self.pieces.pop_front();
            }
        }
        Ok(None)
    }
}
