//! The flags that query results share.
//!
//! A tag names the rows that a result depends on, such as the items of one category. All results
//! and loads with the same tag hold one flag, so one write to it invalidates them all. A flag is
//! never set again: a load that starts after the invalidation gets a new one.
//!
//! A tag is listed only while a result or a load holds it, so the list stays within the budget.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::row::shared_allocation;
use crate::sync::{AtomicBool, switch_point};

/// An entry's tags. Every hit checks them, so the usual few are not behind another pointer.
pub(super) type HeldTags = SmallVec<[Arc<Tag>; 2]>;

type TagList = Mutex<HashMap<Arc<str>, Weak<Tag>>>;

#[derive(Default)]
pub(super) struct Tags {
    list: Arc<TagList>,
}

pub(super) struct Tag {
    text: Arc<str>,
    is_intact: AtomicBool,
    /// The list that it takes itself off when its last holder drops it.
    list: Arc<TagList>,
}

impl Tags {
    /// The listed tag with this text, or else a new one.
    pub(super) fn hold(&self, text: String) -> Arc<Tag> {
        switch_point();
        let mut list = self.list.lock();
        if let Some(tag) = list.get(text.as_str()).and_then(Weak::upgrade) {
            return tag;
        }

        let tag = Arc::new(Tag {
            text: text.into(),
            is_intact: AtomicBool::new(true),
            list: self.list.clone(),
        });
        list.insert(tag.text.clone(), Arc::downgrade(&tag));
        tag
    }

    /// A tag that has been invalidated already, and is not listed.
    pub(super) fn invalidated(&self) -> Arc<Tag> {
        Arc::new(Tag {
            text: "".into(),
            is_intact: AtomicBool::new(false),
            list: self.list.clone(),
        })
    }

    /// Returns whether anyone held the tag.
    pub(super) fn invalidate(&self, text: &str) -> bool {
        switch_point();
        // The lock ends with this statement. We may become the tag's last holder below, and
        // dropping it then takes the lock again.
        let listed = self.list.lock().remove(text);
        let Some(tag) = listed.and_then(|tag| tag.upgrade()) else {
            return false;
        };
        tag.is_intact.store(false, SeqCst);
        true
    }
}

impl Tag {
    pub(super) fn is_intact(&self) -> bool {
        self.is_intact.load(SeqCst)
    }

    /// What the tag takes. Every holder is charged for it, since any may turn out to be the last.
    pub(super) fn bytes(&self) -> usize {
        // A hash table grows by doubling, so about half of its slots may be empty.
        let place_in_list = 2 * size_of::<(Arc<str>, Weak<Self>)>();
        shared_allocation(size_of::<Self>()) + shared_allocation(self.text.len()) + place_in_list
    }
}

impl Drop for Tag {
    fn drop(&mut self) {
        let mut list = self.list.lock();
        // A newer tag with the same text may have taken our place, and it must stay listed.
        let listed = list.get(&self.text);
        if listed.is_some_and(|listed| listed.strong_count() == 0) {
            list.remove(&self.text);
        }
    }
}
