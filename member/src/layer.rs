//! The tower layer around the application.

use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::{Request, Response};
use tower::{Layer, Service};

use crate::running::Running;

/// The tower layer through which a member sees its application's requests.
///
/// [`Member::layer`](crate::Member::layer) returns it, and describes what it does.
#[derive(Debug, Clone)]
pub struct MemberLayer(pub(crate) Arc<Running>);

/// An application within a [`MemberLayer`].
///
/// It is ready when the application is, and its only errors are the application's.
#[derive(Debug, Clone)]
pub struct MemberService<S> {
    member: Arc<Running>,
    inner: S,
}

impl<S> Layer<S> for MemberLayer {
    type Service = MemberService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        MemberService {
            member: self.0.clone(),
            inner,
        }
    }
}

impl<S, In, Out> Service<Request<In>> for MemberService<S>
where
    S: Service<Request<In>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: Send + 'static,
    Out: Send,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The future needs a service of its own. A clone need not be ready, so the future gets the
        // service that was polled, and the clone stays for the next request.
        let clone = self.inner.clone();
        let mut ready = mem::replace(&mut self.inner, clone);
        let shared = self.member.shared.clone();

        Box::pin(async move {
            let _in_progress = shared.activity.begin();

            #[cfg(feature = "cache")]
            if let Some(caching) = &shared.caching {
                return caching
                    .serve(shared.classifier(), request, move |request| {
                        ready.call(request)
                    })
                    .await;
            }
            ready.call(request).await
        })
    }
}
