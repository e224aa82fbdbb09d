//! Tags on query results. Results that depend on the same rows share one flag, so voiding them
//! all is one store. A tag is listed only while a result or a load holds it.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::size::shared_allocation;

type Listing = Mutex<HashMap<Arc<str>, Weak<Tag>>>;

#[derive(Default)]
pub(super) struct Tags(Arc<Listing>);

pub(super) struct Tag {
    text: Arc<str>,
    intact: AtomicBool,
    listing: Arc<Listing>,
}

impl Tags {
    pub(super) fn hold(&self, text: String) -> Arc<Tag> {
        let mut listing = self.0.lock();
        listing
            .get(text.as_str())
            .and_then(Weak::upgrade)
            .unwrap_or_else(|| {
                let tag = Arc::new(Tag {
                    text: text.into(),
                    intact: true.into(),
                    listing: self.0.clone(),
                });
                listing.insert(tag.text.clone(), Arc::downgrade(&tag));
                tag
            })
    }

    pub(super) fn invalidate(&self, text: &str) -> bool {
        // Unlocked before the upgrade, because dropping the last holder locks again.
        let listed = self.0.lock().remove(text);
        listed
            .and_then(|tag| tag.upgrade())
            .inspect(|tag| tag.intact.store(false, SeqCst))
            .is_some()
    }
}

impl Tag {
    pub(super) fn is_intact(&self) -> bool {
        self.intact.load(SeqCst)
    }

    /// Charged to every holder, since any of them may turn out to be the last.
    pub(super) fn bytes(&self) -> usize {
        let slot = 2 * size_of::<(Arc<str>, Weak<Self>)>();
        shared_allocation(size_of::<Self>()) + shared_allocation(self.text.len()) + slot
    }
}

impl Drop for Tag {
    fn drop(&mut self) {
        let mut listing = self.listing.lock();
        if listing
            .get(&self.text)
            .is_some_and(|listed| listed.strong_count() == 0)
        {
            listing.remove(&self.text);
        }
    }
}
