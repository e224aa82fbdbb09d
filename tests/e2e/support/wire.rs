//! HTTP/1 byte by byte, for what no client library would send.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct Wire<S = TcpStream>(pub(crate) BufReader<S>);

/// A request or a response.
#[derive(Debug, Clone, Default)]
pub(crate) struct Message {
    pub(crate) start: String,
    /// Names in lower case. Trailers are added when the body is read.
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: String,
}

impl Message {
    /// All of a header's values, joined by commas.
    pub(crate) fn header(&self, name: &str) -> Option<String> {
        let values = self
            .headers
            .iter()
            .filter(|(other, _)| other == name)
            .map(|(_, value)| value.clone());
        values.reduce(|all, value| format!("{all}, {value}"))
    }

    /// A response's status, or a request's target.
    pub(crate) fn subject(&self) -> &str {
        self.start.split(' ').nth(1).unwrap_or_default()
    }
}

impl Wire {
    pub(crate) async fn to(address: &str) -> Self {
        Self::over(TcpStream::connect(address).await.unwrap())
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Wire<S> {
    pub(crate) fn over(stream: S) -> Self {
        Self(BufReader::new(stream))
    }

    /// Sends `text` with each `\n` as CRLF. Returns whether the other end took it.
    pub(crate) async fn send(&mut self, text: &str) -> bool {
        self.0
            .write_all(text.replace('\n', "\r\n").as_bytes())
            .await
            .is_ok()
    }

    /// None at the end of the stream.
    pub(crate) async fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        let length = timeout(PATIENCE, self.0.read_line(&mut line))
            .await
            .expect("a line or the end")
            .ok()?;
        (length > 0).then(|| line.trim_end().to_owned())
    }

    async fn fields(&mut self) -> Option<Vec<(String, String)>> {
        let mut fields = Vec::new();
        while let Some((name, value)) = self.line().await?.split_once(':') {
            fields.push((name.to_lowercase(), value.trim().to_owned()));
        }
        Some(fields)
    }

    pub(crate) async fn head(&mut self) -> Option<Message> {
        Some(Message {
            start: self.line().await?,
            headers: self.fields().await?,
            body: String::new(),
        })
    }

    pub(crate) async fn exactly(&mut self, length: usize) -> Option<String> {
        let mut bytes = vec![0; length];
        timeout(PATIENCE, self.0.read_exact(&mut bytes))
            .await
            .expect("bytes or the end")
            .ok()?;
        String::from_utf8(bytes).ok()
    }

    /// Empty for the last.
    pub(crate) async fn chunk(&mut self) -> Option<String> {
        let length = usize::from_str_radix(&self.line().await?, 16).ok()?;
        let data = self.exactly(length).await?;
        if length > 0 {
            self.line().await?;
        }
        Some(data)
    }

    /// None if the body is cut short.
    pub(crate) async fn body_of(&mut self, mut message: Message) -> Option<Message> {
        if message.header("transfer-encoding").is_some() {
            while let Some(chunk) = Some(self.chunk().await?).filter(|chunk| !chunk.is_empty()) {
                message.body += &chunk;
            }
            message.headers.extend(self.fields().await?);
        } else if let Some(length) = message.header("content-length") {
            message.body = self.exactly(length.parse().unwrap()).await?;
        }
        Some(message)
    }

    pub(crate) async fn message(&mut self) -> Option<Message> {
        let head = self.head().await?;
        self.body_of(head).await
    }

    pub(crate) async fn exchange(&mut self, request: &str) -> Message {
        self.send(request).await;
        self.message()
            .await
            .unwrap_or_else(|| panic!("no answer to {request:.200}"))
    }

    pub(crate) async fn get(&mut self, target: &str) -> Message {
        self.exchange(&format!("GET {target} HTTP/1.1\nHost: site\n\n"))
            .await
    }

    /// Answers 200 with `body`.
    pub(crate) async fn answer(&mut self, body: &str) -> bool {
        self.send(&format!(
            "HTTP/1.1 200 OK\nContent-Length: {}\n\n{body}",
            body.len()
        ))
        .await
    }
}
