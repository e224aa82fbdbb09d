//! One emulated user's connection, cookies and current page.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use calb_wire::client::root_cause;
use http::header::{CONTENT_TYPE, COOKIE, HOST, LOCATION, REFERER, SET_COOKIE};
use http::{HeaderMap, HeaderValue, Request, Response, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::markers;

/// For a page with its redirects and images. A period waits for every request under way, so without
/// this a site that never answers would hold up the run for good.
pub(super) const TIMEOUT: Duration = Duration::from_secs(60);
// These keep a faulty site from using up the emulator's memory, or leading it in a circle.
const MAX_PAGE_BYTES: usize = 16 << 20;
const MAX_REDIRECTS: usize = 5;
const MAX_COOKIES: usize = 16;

type BoxError = Box<dyn Error + Send + Sync>;
type Connection = SendRequest<Full<Bytes>>;

pub(super) struct Browser {
    /// The site as `host:port`.
    site: Arc<str>,
    connection: Option<Connection>,
    /// Each cookie as `name=value`. `None` for a browser that keeps no cookies.
    cookies: Option<Vec<String>>,
    /// The URL of the page that it shows, which its next request names as the referrer.
    page: Option<HeaderValue>,
}

impl Browser {
    pub(super) fn new(site: Arc<str>, keeps_cookies: bool) -> Self {
        Self {
            site,
            connection: None,
            cookies: keeps_cookies.then(Vec::new),
            page: None,
        }
    }

    pub(super) fn hang_up(&mut self) {
        self.connection = None;
    }

    /// A new session is another person, with a connection and cookies of their own.
    pub(super) fn begin_session(&mut self) {
        self.hang_up();
        self.page = None;
        if let Some(cookies) = &mut self.cookies {
            cookies.clear();
        }
    }

    /// Replaces the page that it shows, and returns the one that it showed. With `None`, the next
    /// request is like one in a new tab.
    pub(super) fn replace_page(&mut self, page: Option<HeaderValue>) -> Option<HeaderValue> {
        std::mem::replace(&mut self.page, page)
    }

    /// Fetches a page and, as the original client does, its images. It follows redirects. The
    /// error is the cause in words.
    ///
    /// A `form` makes the request a POST. `may_repeat` says that sending it twice does no harm.
    pub(super) async fn load(
        &mut self,
        target: &str,
        form: Option<String>,
        may_repeat: bool,
    ) -> Result<Response<Bytes>, String> {
        let loading = self.load_with_images(target, form, may_repeat);
        let error = match tokio::time::timeout(TIMEOUT, loading).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error,
            Err(_) => "no answer in time".into(),
        };
        // The connection may be in the middle of a response.
        self.connection = None;
        Err(root_cause(&*error))
    }

    async fn load_with_images(
        &mut self,
        target: &str,
        form: Option<String>,
        may_repeat: bool,
    ) -> Result<Response<Bytes>, BoxError> {
        let mut response = self.exchange(target, form, may_repeat).await?;
        let mut url = format!("http://{}{target}", self.site);
        for _ in 0..MAX_REDIRECTS {
            let Some(location) = redirect_location(&response) else {
                break;
            };
            // Only the path and query are followed, so that no load goes to another host.
            let location = Uri::try_from(location.as_bytes())?;
            let target = location.path_and_query();
            let target = target.map_or("/", |target| target.as_str());
            response = self.exchange(target, None, true).await?;
            url = format!("http://{}{target}", self.site);
        }
        self.page = Some(url.try_into()?);

        let images: Vec<_> = markers::IMAGE
            .texts(response.body(), b"\"")
            .filter(|path| path.starts_with('/'))
            .collect();
        for image in images {
            self.exchange(image, None, true).await?;
        }
        Ok(response)
    }

    /// Sends one request and reads its whole response.
    async fn exchange(
        &mut self,
        target: &str,
        form: Option<String>,
        may_repeat: bool,
    ) -> Result<Response<Bytes>, BoxError> {
        let request = self.build_request(target, form)?;
        let (head, body) = self.send(request, may_repeat).await?.into_parts();
        self.keep_cookies(&head.headers);
        let body = Limited::new(body, MAX_PAGE_BYTES).collect().await?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    fn build_request(
        &self,
        target: &str,
        form: Option<String>,
    ) -> http::Result<Request<Full<Bytes>>> {
        let mut request = Request::builder().uri(target).header(HOST, &*self.site);
        if let Some(cookies) = &self.cookies
            && !cookies.is_empty()
        {
            request = request.header(COOKIE, cookies.join("; "));
        }
        if let Some(page) = &self.page {
            request = request.header(REFERER, page);
        }
        if form.is_some() {
            request = request
                .method("POST")
                .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        }
        request.body(Full::from(form.unwrap_or_default()))
    }

    /// Sends on the kept connection if it is still open, and otherwise on a new one.
    ///
    /// The site may close an idle connection just as a request goes out. Like any browser, we then
    /// send the request again on a new connection. We cannot know whether the site acted on the
    /// first one, so a write is not repeated.
    async fn send(
        &mut self,
        request: Request<Full<Bytes>>,
        may_repeat: bool,
    ) -> Result<Response<Incoming>, BoxError> {
        if let Some(connection) = &mut self.connection
            && connection.ready().await.is_ok()
        {
            let result = connection.send_request(request.clone()).await;
            if result.is_ok() || !may_repeat {
                return Ok(result?);
            }
        }
        let connection = self.connect().await?;
        Ok(connection.send_request(request).await?)
    }

    async fn connect(&mut self) -> Result<&mut Connection, BoxError> {
        let stream = TcpStream::connect(&*self.site).await?;
        stream.set_nodelay(true)?;
        let (connection, driver) = handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(self.connection.insert(connection))
    }

    /// Keeps each cookie's name and value. Its attributes, such as an expiry, are ignored.
    fn keep_cookies(&mut self, headers: &HeaderMap) {
        let Some(cookies) = &mut self.cookies else {
            return;
        };
        for header in headers.get_all(SET_COOKIE) {
            let Ok(header) = header.to_str() else {
                continue;
            };
            let cookie = before(';', header);
            cookies.retain(|kept| before('=', kept) != before('=', cookie));
            cookies.truncate(MAX_COOKIES - 1);
            cookies.push(cookie.to_owned());
        }
    }
}

fn redirect_location(response: &Response<Bytes>) -> Option<&HeaderValue> {
    if !response.status().is_redirection() {
        return None;
    }
    response.headers().get(LOCATION)
}

/// The part of `text` before the first `delimiter`, or all of it if it has none.
fn before(delimiter: char, text: &str) -> &str {
    text.split_once(delimiter).map_or(text, |(start, _)| start)
}
