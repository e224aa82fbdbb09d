//! Reading a server's response, by RFC 9112. No sockets: bytes go in, and what is used is taken.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes};
use calb_wire::hint;
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode};
use http_body::Frame;
use httparse::Status::{Complete, Partial};
use hyper::ext::ReasonPhrase;

use super::Fault;
use crate::proxy::client::MAX_BUFFER;
use crate::proxy::headers::{is_hop_by_hop, split};

const MAX_HEADERS: usize = 128;

pub(in crate::proxy) struct ResponseHead {
    /// Fit for the client: without what concerned our connection to the server.
    pub(in crate::proxy) response: Response<()>,
    pub(in crate::proxy) hints: Option<Bytes>,
    pub(super) framing: Framing,
    pub(super) keeps_alive: bool,
}

impl ResponseHead {
    pub(super) fn is_interim(&self) -> bool {
        self.response.status().is_informational()
            && self.response.status() != StatusCode::SWITCHING_PROTOCOLS
    }
}

/// Where in a body the next bytes are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    /// So many bytes are left. Every body ends as `Length(0)`.
    Length(u64),
    UntilClose,
    ChunkSize,
    /// So many bytes are left, and then a line break.
    Chunk(u64),
    Trailers,
}

pub(super) enum Decoded {
    Frame(Frame<Bytes>),
    End,
    NeedsMore,
}

/// `incomplete` is the answer while more may come: a head or a line cannot grow without bound.
fn await_more<T>(unread: &Bytes, incomplete: T) -> Result<T, Fault> {
    if unread.len() < MAX_BUFFER {
        Ok(incomplete)
    } else {
        Err(Fault::Malformed)
    }
}

fn field(unread: &Bytes, header: &httparse::Header<'_>) -> Result<(HeaderName, Bytes), Fault> {
    Ok((
        HeaderName::from_bytes(header.name.as_bytes()).map_err(|_| Fault::Malformed)?,
        unread.slice_ref(header.value),
    ))
}

fn append(headers: &mut HeaderMap, name: HeaderName, value: Bytes) -> Result<(), Fault> {
    headers
        .try_append(
            name,
            HeaderValue::from_maybe_shared(value).map_err(|_| Fault::Malformed)?,
        )
        .map(drop)
        .map_err(|_| Fault::Malformed)
}

/// None if it is not all there yet. `method` is the request's.
pub(super) fn head(unread: &mut Bytes, method: &Method) -> Result<Option<ResponseHead>, Fault> {
    if unread.is_empty() {
        return Ok(None);
    }
    let (mut parsed, mut room) = (
        httparse::Response::new(&mut []),
        [const { MaybeUninit::uninit() }; MAX_HEADERS],
    );
    let outcome = httparse::ParserConfig::default().parse_response_with_uninit_headers(
        &mut parsed,
        unread,
        &mut room,
    );
    let Complete(head_bytes) = outcome.map_err(|_| Fault::Malformed)? else {
        return await_more(unread, None);
    };
    let status = parsed
        .code
        .and_then(|code| StatusCode::from_u16(code).ok())
        .ok_or(Fault::Malformed)?;

    let (mut headers, mut hints, mut named) = (
        HeaderMap::with_capacity(parsed.headers.len()),
        None,
        Vec::new(),
    );
    let (mut length, mut is_chunked, mut closes, mut keeps_alive) =
        (None, false, false, parsed.version == Some(1));
    for header in &*parsed.headers {
        let (name, value) = field(unread, header)?;
        match name {
            CONTENT_LENGTH => {
                let is_digits = !value.is_empty() && value.iter().all(u8::is_ascii_digit);
                let number = str::from_utf8(&value)
                    .ok()
                    .filter(|_| is_digits)
                    .and_then(|text| text.parse::<i64>().ok());
                let number = number.ok_or(Fault::Malformed)?.unsigned_abs();
                match length.replace(number) {
                    None => append(&mut headers, name, value)?,
                    Some(earlier) if earlier == number => {}
                    Some(_) => return Err(Fault::Malformed),
                }
            }
            // With any other coding we would pass the bytes on without the word that they are encoded.
            TRANSFER_ENCODING if is_chunked || !value.eq_ignore_ascii_case(b"chunked") => {
                return Err(Fault::Malformed);
            }
            TRANSFER_ENCODING => is_chunked = true,
            CONNECTION => split(header.value).for_each(|option| match option {
                _ if option.eq_ignore_ascii_case(b"keep-alive") => keeps_alive = true,
                _ if option.eq_ignore_ascii_case(b"close") => closes = true,
                _ if option.eq_ignore_ascii_case(b"upgrade") => {}
                _ => named.extend(HeaderName::from_bytes(option)),
            }),
            UPGRADE if status == StatusCode::SWITCHING_PROTOCOLS => {
                append(&mut headers, name, value)?;
                headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
            }
            _ if name == hint::HEADER => hints = Some(value),
            _ if is_hop_by_hop(&name) => {}
            _ => append(&mut headers, name, value)?,
        }
    }
    named
        .into_iter()
        .chain(is_chunked.then_some(CONTENT_LENGTH))
        .for_each(|name| drop(headers.remove(name)));

    let has_no_body =
        method == Method::HEAD || status.is_informational() || matches!(status.as_u16(), 204 | 304);
    let framing = match length {
        _ if has_no_body => Framing::Length(0),
        _ if is_chunked => Framing::ChunkSize,
        Some(length) => Framing::Length(length),
        None => Framing::UntilClose,
    };
    let mut response = Response::new(());
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    let own_reason = parsed
        .reason
        .filter(|reason| Some(*reason) != status.canonical_reason() && !reason.is_empty());
    if let Some(reason) =
        own_reason.and_then(|reason| ReasonPhrase::try_from(reason.as_bytes()).ok())
    {
        response.extensions_mut().insert(reason);
    }
    // After a message with both framings, where the next one begins is in doubt.
    let is_doubtful = is_chunked && length.is_some()
        || framing == Framing::UntilClose
        || status.is_informational();
    unread.advance(head_bytes);
    Ok(Some(ResponseHead {
        response,
        hints,
        framing,
        keeps_alive: keeps_alive && !closes && !is_doubtful,
    }))
}

impl Framing {
    pub(super) fn remaining(self) -> Option<u64> {
        if let Self::Length(bytes) = self {
            Some(bytes)
        } else {
            None
        }
    }

    /// How large the next read should be.
    pub(super) fn expected_bytes(self) -> u64 {
        if let Self::Length(bytes) | Self::Chunk(bytes) = self {
            bytes
        } else {
            0
        }
    }

    /// The server has closed the connection.
    pub(super) fn close(&mut self) -> Result<(), Fault> {
        (*self == Self::UntilClose)
            .then(|| *self = Self::Length(0))
            .ok_or(Fault::Closed)
    }

    pub(super) fn decode(&mut self, unread: &mut Bytes) -> Result<Decoded, Fault> {
        loop {
            match self {
                Self::Length(0) => return Ok(Decoded::End),
                _ if unread.is_empty() => return Ok(Decoded::NeedsMore),
                Self::UntilClose => return Ok(Decoded::Frame(Frame::data(std::mem::take(unread)))),
                Self::Chunk(0) => match unread.get(..2) {
                    None => return Ok(Decoded::NeedsMore),
                    Some(b"\r\n") => {
                        unread.advance(2);
                        *self = Self::ChunkSize;
                    }
                    Some(_) => return Err(Fault::Malformed),
                },
                Self::Length(left) | Self::Chunk(left) => {
                    let taken = (*left).min(unread.len() as u64);
                    *left -= taken;
                    return Ok(Decoded::Frame(Frame::data(unread.split_to(taken as usize))));
                }
                Self::ChunkSize => match httparse::parse_chunk_size(unread) {
                    Ok(Complete((line_bytes, size))) if unread[0].is_ascii_hexdigit() => {
                        unread.advance(line_bytes);
                        *self = if size == 0 {
                            Self::Trailers
                        } else {
                            Self::Chunk(size)
                        };
                    }
                    Ok(Partial) => return await_more(unread, Decoded::NeedsMore),
                    _ => return Err(Fault::Malformed),
                },
                Self::Trailers => return self.decode_trailers(unread),
            }
        }
    }

    fn decode_trailers(&mut self, unread: &mut Bytes) -> Result<Decoded, Fault> {
        let (mut room, mut trailers) = ([httparse::EMPTY_HEADER; MAX_HEADERS], HeaderMap::new());
        let parsed = httparse::parse_headers(unread, &mut room).map_err(|_| Fault::Malformed)?;
        let Complete((length, parsed)) = parsed else {
            return await_more(unread, Decoded::NeedsMore);
        };
        for header in parsed {
            let (name, value) = field(unread, header)?;
            if !is_hop_by_hop(&name) {
                append(&mut trailers, name, value)?;
            }
        }
        unread.advance(length);
        *self = Self::Length(0);
        Ok(if trailers.is_empty() {
            Decoded::End
        } else {
            Decoded::Frame(Frame::trailers(trailers))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Feeds `wire` in pieces of `step` bytes. Returns the body and what is left over.
    fn read(wire: &[u8], step: usize) -> Result<(Vec<u8>, Vec<u8>), Fault> {
        let (mut pieces, mut unread, mut body) = (wire.chunks(step), Bytes::new(), Vec::new());
        let mut fill = |unread: &mut Bytes| {
            pieces
                .next()
                .map(|piece| *unread = [unread, piece].concat().into())
        };
        let mut framing = loop {
            match head(&mut unread, &Method::GET)? {
                Some(head) => break head.framing,
                None => fill(&mut unread).ok_or(Fault::Closed)?,
            }
        };
        loop {
            match framing.decode(&mut unread)? {
                Decoded::Frame(frame) => body.extend(frame.into_data().unwrap_or_default()),
                Decoded::NeedsMore => fill(&mut unread).map_or_else(|| framing.close(), Ok)?,
                Decoded::End => break,
            }
        }
        while fill(&mut unread).is_some() {}
        Ok((body, unread.into()))
    }

    #[test]
    fn doubtful_framing_is_refused() {
        for rest in [
            "Content-Length: -1\r\n\r\n",
            "Content-Length: 1, 1\r\n\r\nx",
            "Content-Length: 99999999999999999999\r\n\r\n",
            "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
            "Transfer-Encoding: chunked\r\n\r\n\r\n\r\n",
            "Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n",
            &format!("X: {}", "x".repeat(MAX_BUFFER)),
        ] {
            assert_eq!(
                read(format!("HTTP/1.1 200 OK\r\n{rest}").as_bytes(), 4096),
                Err(Fault::Malformed),
                "{rest:.60}"
            );
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn a_body_survives_any_split_and_a_cut_is_noticed(chunks in prop::collection::vec("[a0\r\n]{1,20}", 1..5), step in 1..40usize, cut in 1..200usize) {
            let body = chunks.concat();
            let chunked: String = chunks.iter().map(|chunk| format!("{:X};x=y\r\n{chunk}\r\n", chunk.len())).collect();
            for wire in [
                format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len()),
                format!("HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n{chunked}0\r\nA: b\r\n\r\n"),
            ] {
                prop_assert_eq!(read(format!("{wire}next").as_bytes(), step), Ok((body.clone().into(), b"next".into())));
                prop_assert_eq!(read(&wire.as_bytes()[..wire.len().saturating_sub(cut)], step), Err(Fault::Closed));
            }
        }

        #[test]
        fn no_damage_panics(damage in prop::collection::vec((0..110usize, any::<u8>()), 1..6), step in 1..40usize) {
            let mut wire = b"HTTP/1.1 200 Fine\r\nConnection: a, close\r\nEmpty:\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\nTrailing: yes\r\n\r\n......".to_vec();
            damage.iter().for_each(|&(at, byte)| wire[at] = byte);
            prop_assert!(read(&wire, step).is_err() || read(&wire, step) == read(&wire, wire.len()));
        }
    }
}
