/// The heap memory that a value owns. An entity's fields need it unless they are `Copy`.
pub trait HeapSize {
    /// Bytes owned beyond `size_of::<Self>()`.
    fn heap_bytes(&self) -> usize;
}

/// What an allocator hands out for a request of `bytes`.
pub(crate) const fn allocation(bytes: usize) -> usize {
    bytes.next_multiple_of(8)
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
        allocation(self.capacity() * size_of::<T>()) + self.iter().map(T::heap_bytes).sum::<usize>()
    }
}

/// Lets the derive measure a field by `HeapSize` if it has it, and as nothing if it is `Copy`.
/// Method lookup tries `Measured` first, because `Flat` needs one more borrow.
#[doc(hidden)]
pub struct FieldSize<'a, T>(pub &'a T);

#[doc(hidden)]
pub trait Measured {
    fn field_heap_bytes(&self) -> usize;
}

impl<T: HeapSize> Measured for FieldSize<'_, T> {
    fn field_heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

#[doc(hidden)]
pub trait Flat {
    fn field_heap_bytes(&self) -> usize {
        0
    }
}

impl<T: Copy> Flat for &FieldSize<'_, T> {}
