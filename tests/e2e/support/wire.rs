//! HTTP/1 written and read byte by byte, for messages that no client library would send.
//!
//! The methods that read return `None` if the connection ends or fails first. They panic if nothing
//! comes at all, so a test can tell a closed connection from a silent one.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// Turns a peer that stays silent into a failed test instead of one that hangs.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// A request or a response.
#[derive(Debug, Clone, Default)]
pub(crate) struct Message {
    /// The request line or the status line.
    pub(crate) start: String,
    /// Names, in lower case, and values. Trailers are added when the body is read.
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: String,
}

impl Message {
    /// All values of the header `name`, joined by commas.
    pub(crate) fn header(&self, name: &str) -> Option<String> {
        let values: Vec<_> = self
            .headers
            .iter()
            .filter(|(other, _)| other == name)
            .map(|(_, value)| value.as_str())
            .collect();
        if values.is_empty() {
            return None;
        }
        Some(values.join(", "))
    }

    /// The second word of the start line: a response's status, or a request's target.
    pub(crate) fn subject(&self) -> &str {
        self.start.split(' ').nth(1).unwrap_or_default()
    }
}

/// One end of a connection, either the client's or the server's.
pub(crate) struct Wire<S = TcpStream>(pub(crate) BufReader<S>);

impl Wire {
    pub(crate) async fn to(address: &str) -> Self {
        Self::over(TcpStream::connect(address).await.unwrap())
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Wire<S> {
    pub(crate) fn over(stream: S) -> Self {
        Self(BufReader::new(stream))
    }

    /// The socket or TLS stream, for bytes that are not text and for a half-close.
    pub(crate) fn stream(&mut self) -> &mut BufReader<S> {
        &mut self.0
    }

    /// The bare stream, without the read buffer.
    pub(crate) fn into_stream(self) -> S {
        self.0.into_inner()
    }

    /// Sends `text` with each `\n` as CRLF. Returns whether the write succeeded.
    pub(crate) async fn send(&mut self, text: &str) -> bool {
        let text = text.replace('\n', "\r\n");
        self.stream().write_all(text.as_bytes()).await.is_ok()
    }

    /// Reads a line, and returns it without its line end.
    pub(crate) async fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        let read = timeout(READ_TIMEOUT, self.stream().read_line(&mut line)).await;
        let length = read.expect("a line or the end").ok()?;
        if length == 0 {
            return None;
        }
        Some(line.trim_end().to_owned())
    }

    /// Reads headers or trailers, and the blank line that ends them.
    async fn fields(&mut self) -> Option<Vec<(String, String)>> {
        let mut fields = Vec::new();
        while let Some((name, value)) = self.line().await?.split_once(':') {
            fields.push((name.to_lowercase(), value.trim().to_owned()));
        }
        Some(fields)
    }

    /// Reads a start line and headers, and leaves any body unread.
    pub(crate) async fn head(&mut self) -> Option<Message> {
        Some(Message {
            start: self.line().await?,
            headers: self.fields().await?,
            body: String::new(),
        })
    }

    /// Reads `length` bytes.
    pub(crate) async fn exactly(&mut self, length: usize) -> Option<String> {
        let mut bytes = vec![0; length];
        let read = timeout(READ_TIMEOUT, self.stream().read_exact(&mut bytes)).await;
        read.expect("bytes or the end").ok()?;
        String::from_utf8(bytes).ok()
    }

    /// Reads one chunk of a chunked body. The last chunk is empty, and trailers follow it.
    pub(crate) async fn chunk(&mut self) -> Option<String> {
        let size_line = self.line().await?;
        let length = usize::from_str_radix(&size_line, 16).ok()?;
        let data = self.exactly(length).await?;
        if length > 0 {
            // A line end follows the data.
            self.line().await?;
        }
        Some(data)
    }

    /// Reads the body that the head `message` announces, and returns the whole message.
    pub(crate) async fn body_of(&mut self, mut message: Message) -> Option<Message> {
        if message.header("transfer-encoding").is_some() {
            message.body += &self.all_chunks().await?;
            let trailers = self.fields().await?;
            message.headers.extend(trailers);
        } else if let Some(length) = message.header("content-length") {
            message.body = self.exactly(length.parse().unwrap()).await?;
        }
        Some(message)
    }

    async fn all_chunks(&mut self) -> Option<String> {
        let mut body = String::new();
        loop {
            let chunk = self.chunk().await?;
            if chunk.is_empty() {
                return Some(body);
            }
            body += &chunk;
        }
    }

    /// Reads a head and its body.
    pub(crate) async fn message(&mut self) -> Option<Message> {
        let head = self.head().await?;
        self.body_of(head).await
    }

    /// Sends `request` and reads one response, which must come whole.
    pub(crate) async fn exchange(&mut self, request: &str) -> Message {
        // The write may fail because the peer has refused the request early. Its answer is wanted.
        self.send(request).await;
        let response = self.message().await;
        response.unwrap_or_else(|| panic!("no answer to {request:.200}"))
    }

    pub(crate) async fn get(&mut self, target: &str) -> Message {
        let request = format!("GET {target} HTTP/1.1\nHost: site\n\n");
        self.exchange(&request).await
    }

    /// Answers 200 with `body`. Returns whether the write succeeded.
    pub(crate) async fn answer(&mut self, body: &str) -> bool {
        let length = body.len();
        let response = format!("HTTP/1.1 200 OK\nContent-Length: {length}\n\n{body}");
        self.send(&response).await
    }
}
