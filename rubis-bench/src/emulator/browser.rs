//! One emulated user's connection and cookies.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use calb_wire::client::root_cause;
use http::header::{CONTENT_TYPE, COOKIE, HOST, LOCATION, SET_COOKIE};
use http::{HeaderMap, Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::markers;

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_PAGE_BYTES: usize = 16 << 20;
const MAX_REDIRECTS: usize = 5;
const MAX_COOKIES: usize = 16;

type BoxError = Box<dyn Error + Send + Sync>;

pub(crate) struct Browser {
    /// `host:port`.
    site: Arc<str>,
    connection: Option<SendRequest<Full<Bytes>>>,
    /// Each as `name=value`. None for a client that keeps none.
    cookies: Option<Vec<String>>,
}

impl Browser {
    pub(crate) fn new(site: Arc<str>, keeps_cookies: bool) -> Self {
        Self {
            site,
            connection: None,
            cookies: keeps_cookies.then(Vec::new),
        }
    }

    pub(super) fn begin_session(&mut self) {
        self.connection = None;
        self.cookies.iter_mut().for_each(Vec::clear);
    }

    /// Fetches a page and, as the original does, its images. A `form` makes it a POST.
    pub(crate) async fn load(
        &mut self,
        target: &str,
        form: Option<String>,
        may_repeat: bool,
    ) -> Result<(StatusCode, Bytes), String> {
        let load = async {
            let mut response = self.exchange(target, form, may_repeat).await?;
            for _ in 0..MAX_REDIRECTS {
                let Some(location) = response
                    .headers()
                    .get(LOCATION)
                    .filter(|_| response.status().is_redirection())
                else {
                    break;
                };
                // Only the path is followed, so that no load goes to another host.
                let location = Uri::try_from(location.as_bytes())?;
                response = self
                    .exchange(
                        location
                            .path_and_query()
                            .map_or("/", |target| target.as_str()),
                        None,
                        true,
                    )
                    .await?;
            }
            let images: Vec<_> = markers::IMAGE
                .texts(response.body(), b"\"")
                .filter(|path| path.starts_with('/'))
                .collect();
            for image in images {
                self.exchange(image, None, true).await?;
            }
            Ok::<_, BoxError>((response.status(), response.into_body()))
        };
        let loaded = tokio::time::timeout(TIMEOUT, load)
            .await
            .unwrap_or_else(|_| Err("no answer in time".into()));
        loaded
            .inspect_err(|_| self.connection = None)
            .map_err(|error| root_cause(&*error))
    }

    async fn exchange(
        &mut self,
        target: &str,
        form: Option<String>,
        may_repeat: bool,
    ) -> Result<Response<Bytes>, BoxError> {
        let mut request = Request::builder().uri(target).header(HOST, &*self.site);
        if let Some(cookies) = self.cookies.as_ref().filter(|cookies| !cookies.is_empty()) {
            request = request.header(COOKIE, cookies.join("; "));
        }
        if form.is_some() {
            request = request
                .method("POST")
                .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        }
        let request = request.body(Full::from(form.unwrap_or_default()))?;

        let mut response = None;
        if let Some(connection) = &mut self.connection
            && connection.ready().await.is_ok()
        {
            // As any browser does, if a kept connection turns out to have been closed.
            response = Some(connection.send_request(request.clone()).await)
                .filter(|result| result.is_ok() || !may_repeat);
        }
        let (head, body) = match response {
            Some(response) => response?,
            None => self.connect().await?.send_request(request).await?,
        }
        .into_parts();
        self.keep_cookies(&head.headers);
        Ok(Response::from_parts(
            head,
            Limited::new(body, MAX_PAGE_BYTES)
                .collect()
                .await?
                .to_bytes(),
        ))
    }

    async fn connect(&mut self) -> Result<&mut SendRequest<Full<Bytes>>, BoxError> {
        let stream = TcpStream::connect(&*self.site).await?;
        stream.set_nodelay(true)?;
        let (sender, connection) = handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(self.connection.insert(sender))
    }

    fn keep_cookies(&mut self, headers: &HeaderMap) {
        let Some(cookies) = &mut self.cookies else {
            return;
        };
        for cookie in headers
            .get_all(SET_COOKIE)
            .iter()
            .filter_map(|header| header.to_str().ok()?.split(';').next())
        {
            cookies.retain(|kept| kept.split('=').next() != cookie.split('=').next());
            cookies.truncate(MAX_COOKIES - 1);
            cookies.push(cookie.to_owned());
        }
    }
}
