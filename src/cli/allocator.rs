//! The system allocator, with advice instead of an abort when memory runs out.

use std::alloc::{GlobalAlloc, Layout, System};

pub struct ExplainingAllocator;

impl ExplainingAllocator {
    /// Keeps freed memory for reuse. MUMPS allocates its workspace anew for each factorisation, and
    /// would otherwise spend much of a small one on page faults.
    pub fn keep_freed_memory() {
        // SAFETY: these calls only set two thresholds of glibc's allocator.
        #[cfg(target_env = "gnu")]
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, 16 << 20);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
        }
    }
}

fn or_exit(memory: *mut u8) -> *mut u8 {
    const MESSAGE: &str = "error: out of memory. Run on more nodes, ask for more memory, or lower mesh.refine; \
        `xmesh check` estimates the need, and --resume continues from the last checkpoint\n";
    if memory.is_null() {
        // SAFETY: writes a static string and exits, neither of which allocates. The launcher ends the other ranks.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(1);
        }
    }
    memory
}

// SAFETY: every call goes to the system allocator with the caller's own arguments.
unsafe impl GlobalAlloc for ExplainingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        or_exit(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
