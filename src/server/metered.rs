//! Bodies that are held to the budget: a request's before it is decoded, an answer's until it has been sent.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use http_body::Frame;
use tonic::Status;
use tonic::body::Body;

use super::budget::{Budget, FREE_BYTES, Priority, Share};
use super::methods::Method;
use super::weight::Shapes;

/// A message follows a flag for compression and four bytes of length.
const PREFIX_BYTES: usize = 5;

type NextFrame = Poll<Option<Result<Frame<Bytes>, Status>>>;

/// Passes on whole messages, each once it has been weighed and has its share.
pub(super) struct Weighed {
    body: Body,
    method: Method,
    shapes: Arc<Shapes>,
    share: Arc<Share>,
    /// What has arrived and has not been looked at.
    unread: Bytes,
    /// The start of a message that came in pieces.
    gathered: BytesMut,
}

impl Weighed {
    pub(super) fn new(body: Body, method: Method, shapes: Arc<Shapes>, share: Arc<Share>) -> Self {
        Self {
            body,
            method,
            shapes,
            share,
            unread: Bytes::new(),
            gathered: BytesMut::new(),
        }
    }

    /// The length of the message that starts these bytes, with its prefix, once that is known.
    fn length_of(&self, start: &[u8]) -> Result<Option<usize>, Status> {
        let Some(&[_, length @ ..]) = start.first_chunk::<PREFIX_BYTES>() else {
            return Ok(None);
        };
        let (length, limit) = (u32::from_be_bytes(length) as usize, self.method.max_bytes());
        if length > limit {
            return Err(Status::out_of_range(format!(
                "message length too large: found {length} bytes, the limit is: {limit} bytes"
            )));
        }
        Ok(Some(PREFIX_BYTES + length))
    }

    fn next_message(&mut self) -> Result<Option<Bytes>, Status> {
        if self.gathered.is_empty()
            && let Some(length) = self.length_of(&self.unread)?
            && length <= self.unread.len()
        {
            return Ok(Some(self.unread.split_to(length)));
        }
        loop {
            let length = self.length_of(&self.gathered)?;
            if length == Some(self.gathered.len()) {
                return Ok(Some(std::mem::take(&mut self.gathered).freeze()));
            }
            if self.unread.is_empty() {
                return Ok(None);
            }
            let length = length.unwrap_or(PREFIX_BYTES);
            self.share.grow_to(length as u64, self.method.priority())?;
            let missing = length - self.gathered.len();
            self.gathered.reserve(missing);
            let piece = self.unread.split_to(missing.min(self.unread.len()));
            self.gathered.extend_from_slice(&piece);
        }
    }

    fn admit(&self, message: &[u8]) -> Result<(), Status> {
        // The decoder refuses a compressed message unread.
        if message[0] == 0 {
            let content = &message[PREFIX_BYTES..];
            let weight = self.shapes.weigh(self.method.request, content)?;
            self.share.grow_to(weight, self.method.priority())?;
        }
        Ok(())
    }
}

impl http_body::Body for Weighed {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> NextFrame {
        // A stream's handler asks for a message only when it is done with the last.
        if self.method.streams_requests && self.gathered.is_empty() {
            self.share.release();
        }
        loop {
            if let Some(message) = self.next_message()? {
                self.admit(&message)?;
                return Poll::Ready(Some(Ok(Frame::data(message))));
            }
            match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(Ok(frame)) if frame.is_data() => {
                    self.unread = frame.into_data().unwrap_or_default();
                }
                Some(Ok(_)) | None if !self.gathered.is_empty() => {
                    let cut = Status::invalid_argument("the request ends inside a message");
                    return Poll::Ready(Some(Err(cut)));
                }
                other => return Poll::Ready(other),
            }
        }
    }
}

/// Counts each large piece of an answer for as long as the connection holds it.
pub(super) struct Counted {
    /// Absent once the answer has been shed.
    body: Option<Body>,
    budget: Arc<Budget>,
    /// A read can be asked again. A command's answer and a stream are only counted.
    may_shed: bool,
    /// The request's share covers its answer until that is encoded.
    request_share: Arc<Share>,
}

impl Counted {
    pub(super) fn new(body: Body, method: Method, budget: Arc<Budget>, share: Arc<Share>) -> Self {
        Self {
            body: Some(body),
            budget,
            may_shed: !method.is_command() && !method.streams_responses,
            request_share: share,
        }
    }

    fn count(&mut self, bytes: Bytes) -> Result<Frame<Bytes>, Status> {
        let (share, length) = (self.budget.share(), bytes.len() as u64);
        if !self.may_shed {
            share.add(length);
        } else {
            self.request_share.release();
            if let Err(refusal) = share.grow_to(length, Priority::Read) {
                let mut trailers = HeaderMap::new();
                Status::from(refusal).add_header(&mut trailers)?;
                self.body = None;
                return Ok(Frame::trailers(trailers));
            }
        }
        Ok(Frame::data(Bytes::from_owner(Unsent {
            bytes,
            _share: share,
        })))
    }
}

impl http_body::Body for Counted {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> NextFrame {
        let Some(body) = &mut self.body else {
            return Poll::Ready(None);
        };
        let is_large = |bytes: &Bytes| bytes.len() as u64 > FREE_BYTES;
        Poll::Ready(match ready!(Pin::new(body).poll_frame(context)) {
            Some(Ok(frame)) if frame.data_ref().is_some_and(is_large) => {
                Some(self.count(frame.into_data().unwrap_or_default()))
            }
            other => other,
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }
}

struct Unsent {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
