//! How much memory a value owns, so that it can be charged to the budget.

/// Allocators round each request up to a multiple of this at least.
const ALLOCATION_STEP: usize = 8;

/// The heap memory that a value owns.
///
/// A field of an entity that has neither this nor `Copy` is counted as twice the bytes that the
/// database sent for it. For a `serde_json::Value`, each object and each element adds to that.
/// Implement this trait where such an estimate is too rough.
///
/// ```
/// use calb_cache::HeapSize;
///
/// struct Isbn(String);
///
/// impl HeapSize for Isbn {
///     fn heap_bytes(&self) -> usize {
///         self.0.heap_bytes()
///     }
/// }
///
/// assert_eq!(Isbn(String::with_capacity(16)).heap_bytes(), 16);
/// ```
pub trait HeapSize {
    /// Returns the bytes that the value owns beyond `size_of::<Self>()`.
    fn heap_bytes(&self) -> usize;
}

/// What an allocator hands out for a request of `bytes`.
pub(crate) const fn allocation(bytes: usize) -> usize {
    bytes.next_multiple_of(ALLOCATION_STEP)
}

/// What an `Arc` around `bytes` takes, with its two counters.
pub(crate) const fn shared_allocation(bytes: usize) -> usize {
    allocation(2 * size_of::<usize>() + bytes)
}

macro_rules! owns_no_heap {
    ($($ty:ty),*) => {$(
        impl HeapSize for $ty {
            fn heap_bytes(&self) -> usize {
                0
            }
        }
    )*};
}
owns_no_heap!(bool, u8, i8, i16, i32, i64, f32, f64, uuid::Uuid);

impl HeapSize for String {
    fn heap_bytes(&self) -> usize {
        allocation(self.capacity())
    }
}

impl HeapSize for Box<str> {
    fn heap_bytes(&self) -> usize {
        allocation(self.len())
    }
}

impl<T: HeapSize> HeapSize for Option<T> {
    fn heap_bytes(&self) -> usize {
        self.as_ref().map_or(0, T::heap_bytes)
    }
}

impl<T: HeapSize> HeapSize for Vec<T> {
    fn heap_bytes(&self) -> usize {
        let buffer = allocation(self.capacity() * size_of::<T>());
        let owned_by_elements: usize = self.iter().map(T::heap_bytes).sum();
        buffer + owned_by_elements
    }
}
