//! An allocator for instances that live for one request.
//!
//! The standard allocator begins by growing the memory. That costs the host two system calls, which
//! take longer than a whole decision. This one uses a static arena first, and the standard one only
//! for what does not fit.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, UnsafeCell};
use std::ptr;

const ARENA_BYTES: usize = 48 << 10;

// A block's size is a power of two from `SMALLEST` to `LARGEST`. Each size is a class.
const SMALLEST: usize = 16;
const LARGEST: usize = 8 << 10;
const CLASSES: usize = (LARGEST / SMALLEST).ilog2() as usize + 1;

#[repr(C, align(16))]
pub(crate) struct Heap {
    /// For each class, a linked list of freed blocks. Each block begins with the address of the
    /// next.
    free: [Cell<*mut u8>; CLASSES],
    /// How many bytes at the start of the arena have been made into blocks.
    used: Cell<usize>,
    arena: Arena,
}

#[repr(align(16))]
struct Arena(UnsafeCell<[u8; ARENA_BYTES]>);

// SAFETY: a plugin has one thread.
#[cfg(all(target_family = "wasm", not(target_feature = "atomics")))]
unsafe impl Sync for Heap {}

#[cfg(target_family = "wasm")]
#[global_allocator]
static HEAP: Heap = Heap::new();

impl Heap {
    const fn new() -> Self {
        let free = [const { Cell::new(ptr::null_mut()) }; CLASSES];
        Self { free, used: Cell::new(0), arena: Arena(UnsafeCell::new([0; ARENA_BYTES])) }
    }

    /// The size of the block that would hold `layout`, and the list of such blocks.
    fn class(&self, layout: Layout) -> Option<(usize, &Cell<*mut u8>)> {
        // Written without branches, since each instruction costs fuel.
        let last_offset = layout.size().wrapping_sub(1) | (SMALLEST - 1);
        let class = ((SMALLEST - 1).leading_zeros() - last_offset.leading_zeros()) as usize;
        let list = self.free.get(class)?;
        (layout.align() <= SMALLEST).then_some((SMALLEST << class, list))
    }

    fn start(&self) -> *mut u8 {
        self.arena.0.get().cast()
    }
}

// SAFETY: a block is aligned to `SMALLEST`, is at least as large as its layout, and is in at most
// one list or in use. Whatever lies outside the arena is `System`'s.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if let Some((size, list)) = self.class(layout) {
            if !list.get().is_null() {
                // SAFETY: `dealloc` wrote the next block's address there.
                return list.replace(unsafe { list.get().cast::<*mut u8>().read() });
            }
            if self.used.get() + size <= ARENA_BYTES {
                let offset = self.used.replace(self.used.get() + size);
                return self.start().wrapping_add(offset);
            }
        }
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let in_arena = block.addr().wrapping_sub(self.start().addr()) < ARENA_BYTES;
        match self.class(layout).filter(|_| in_arena) {
            // SAFETY: the block is ours again, and has room for an aligned address.
            Some((_, list)) => unsafe { block.cast::<*mut u8>().write(list.replace(block)) },
            // SAFETY: it came from `System`, with this layout.
            None => unsafe { System.dealloc(block, layout) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_never_overlap_as_the_arena_fills_and_is_used_again() {
        let heap = Box::new(Heap::new());
        let mut live = Vec::new();
        for round in 0..3000_usize {
            let layout =
                Layout::from_size_align(1 + round * 7919 % (1 << (round % 15)), 1 << (round % 6))
                    .unwrap();
            let mark = round.to_le_bytes()[0];
            // SAFETY: the size is not zero, and each block is freed once, with its own layout.
            unsafe {
                let block = heap.alloc(layout);
                assert!(block.addr().is_multiple_of(layout.align()));
                block.write_bytes(mark, layout.size());
                live.push((block, layout, mark));
                if live.len() > 100 {
                    let (block, layout, mark) = live.swap_remove(round * 31 % 100);
                    assert!(
                        std::slice::from_raw_parts(block, layout.size())
                            .iter()
                            .all(|byte| *byte == mark)
                    );
                    heap.dealloc(block, layout);
                }
            }
        }
        assert!(heap.used.get() > ARENA_BYTES - LARGEST);
    }
}
