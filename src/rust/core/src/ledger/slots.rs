//! The ledger and its orders keep their rows in vectors, by number.

/// An entry's place in the ledger. It stays the same until the entry is removed, and is reused.
pub type Slot = u32;

/// Pushes, growing by an eighth: doubling would waste up to half of a large index.
pub fn grow<T>(items: &mut Vec<T>, item: T) {
    if items.len() == items.capacity() {
        items.reserve_exact(items.len() / 8 + 8);
    }
    items.push(item);
}
