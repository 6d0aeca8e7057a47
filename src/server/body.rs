//! A streaming body that can be cut off from outside.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body::{Body, Frame, SizeHint};

/// What a body gives last: trailers, an error, or nothing.
type LastFrame<B> = Option<Result<Frame<Bytes>, <B as Body>::Error>>;

/// Passes a body on until a future resolves, and then ends with what that future gave.
pub(super) struct Until<B: Body> {
    open: Option<(B, BoxFuture<'static, LastFrame<B>>)>,
}

impl<B: Body> Until<B> {
    pub(super) fn new(body: B, cut: impl Future<Output = LastFrame<B>> + Send + 'static) -> Self {
        Self {
            open: Some((body, Box::pin(cut))),
        }
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for Until<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<LastFrame<B>> {
        let Some((body, cut)) = &mut self.open else {
            return Poll::Ready(None);
        };
        if let Poll::Ready(last) = cut.as_mut().poll(context) {
            self.open = None;
            return Poll::Ready(last);
        }
        Pin::new(body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.open
            .as_ref()
            .is_none_or(|(body, _)| body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        self.open
            .as_ref()
            .map(|(body, _)| body.size_hint())
            .unwrap_or_default()
    }
}
