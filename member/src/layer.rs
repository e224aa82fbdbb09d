//! The tower layer around the application.

use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::{Request, Response};
use tower::{Layer, Service};

use crate::Member;

/// Made by [`Member::layer`].
#[derive(Debug, Clone)]
pub struct MemberLayer(pub(crate) Member);

/// An application within a [`MemberLayer`].
#[derive(Debug, Clone)]
pub struct MemberService<S> {
    member: Member,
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
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The one that was polled ready goes with the request.
        let fresh = self.inner.clone();
        let (mut inner, shared) = (
            std::mem::replace(&mut self.inner, fresh),
            self.member.shared.clone(),
        );
        Box::pin(async move {
            let _in_progress = shared.activity.begin();
            #[cfg(feature = "cache")]
            if let Some(caching) = &shared.caching {
                return caching
                    .serve(&shared, request, move |request| inner.call(request))
                    .await;
            }
            inner.call(request).await
        })
    }
}
