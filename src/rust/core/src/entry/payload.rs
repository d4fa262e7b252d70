//! Bytes that are shared and never copied. The host may keep them in its own memory.

use std::any::Any;
use std::ops::Deref;
use std::rc::Rc;

trait Holder: AsRef<[u8]> {
    fn as_any(&self) -> &dyn Any;
}

impl<T: AsRef<[u8]> + Any> Holder for T {
    fn as_any(&self) -> &dyn Any {
        self
    }
}

#[derive(Clone)]
pub struct Payload(Rc<dyn Holder>);

impl Payload {
    pub fn new(holder: impl AsRef<[u8]> + Any) -> Self {
        Self(Rc::new(holder))
    }

    /// What was given to [`Self::new`], if it is a `T`.
    pub fn holder<T: Any>(&self) -> Option<&T> {
        (*self.0).as_any().downcast_ref()
    }
}

impl From<Vec<u8>> for Payload {
    fn from(bytes: Vec<u8>) -> Self {
        Self::new(bytes)
    }
}

impl Deref for Payload {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}
