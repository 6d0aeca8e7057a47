//! How documents are kept: parsed once, shared between states, and listed again for a snapshot.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;

use crate::market::Faults;
use crate::proto::v1::event::Body;

/// A message that the state keeps. Its reading must stay lenient: it runs on data of every release.
pub(crate) trait Declared: Clone + Debug + PartialEq + Into<Body> {
    /// What tells it from the others of its kind and asset; `()` if there is only one.
    type Key: Clone + Debug + Ord;
    /// What decisions read of it.
    type Value: Debug;

    fn key(&self) -> Result<Self::Key, Faults>;

    fn parse(&self) -> Result<Self::Value, Faults>;

    /// Whether this is its last value, after which it is kept no longer.
    fn has_left(&self) -> bool {
        false
    }
}

/// A document as it was published, beside its checked value.
#[derive(Debug)]
pub(crate) struct Document<M: Declared> {
    pub(crate) message: M,
    pub(crate) value: M::Value,
}

impl<M: Declared> Document<M> {
    pub(super) fn read(message: &M) -> Result<Arc<Self>, Faults> {
        Ok(Arc::new(Self {
            value: message.parse()?,
            message: message.clone(),
        }))
    }
}

/// A place for documents of one kind.
pub(super) trait Put<M> {
    fn put(&mut self, message: &M) -> Result<(), Faults>;
}

pub(super) trait Shelf {
    /// The events that would fill an empty one again.
    fn bodies(&self) -> impl Iterator<Item = Body>;
}

/// The latest document of its kind, if there has been one.
pub(super) type One<M> = Option<Arc<Document<M>>>;

impl<M: Declared<Key = ()>> Put<M> for One<M> {
    fn put(&mut self, message: &M) -> Result<(), Faults> {
        *self = (!message.has_left())
            .then(|| Document::read(message))
            .transpose()?;
        Ok(())
    }
}

impl<M: Declared> Shelf for One<M> {
    fn bodies(&self) -> impl Iterator<Item = Body> {
        self.iter().map(|document| document.message.clone().into())
    }
}

/// A document that has a value before anyone sets one. That value is in no snapshot.
pub(crate) trait Initial: Declared<Key = ()> {
    fn initial() -> Self;
}

#[derive(Debug, Clone)]
pub(super) struct Always<M: Initial>(Arc<Document<M>>);

impl<M: Initial> Default for Always<M> {
    fn default() -> Self {
        Self(Document::read(&M::initial()).expect("an initial value is sound"))
    }
}

impl<M: Initial> Deref for Always<M> {
    type Target = Document<M>;

    fn deref(&self) -> &Document<M> {
        &self.0
    }
}

impl<M: Initial> Put<M> for Always<M> {
    fn put(&mut self, message: &M) -> Result<(), Faults> {
        self.0 = Document::read(message)?;
        Ok(())
    }
}

impl<M: Initial> Shelf for Always<M> {
    fn bodies(&self) -> impl Iterator<Item = Body> {
        let was_set = self.message != M::initial();
        was_set.then(|| self.message.clone().into()).into_iter()
    }
}

/// The latest document of each key, in the keys' order.
pub(super) type Many<M> = Arc<BTreeMap<<M as Declared>::Key, Arc<Document<M>>>>;

impl<M: Declared> Put<M> for Many<M> {
    fn put(&mut self, message: &M) -> Result<(), Faults> {
        let (key, all) = (message.key()?, Arc::make_mut(self));
        match message.has_left() {
            true => all.remove(&key),
            false => all.insert(key, Document::read(message)?),
        };
        Ok(())
    }
}

impl<M: Declared> Shelf for Many<M> {
    fn bodies(&self) -> impl Iterator<Item = Body> {
        self.values()
            .map(|document| document.message.clone().into())
    }
}
