//! The thread's floating-point control register.

use std::marker::PhantomData;

/// Holds the thread in a floating-point mode, and puts the earlier one back when dropped, in a panic too. Spark
/// reuses its threads, and Java requires denormals.
pub struct FloatMode {
    earlier: u64,
    /// The register belongs to one thread.
    _not_send: PhantomData<*const ()>,
}

impl FloatMode {
    /// Treats denormals as zero. Moments and gradients decay into them in late epochs, and many processors take
    /// a hundred times longer over each.
    pub fn flush_denormals() -> Self {
        Self::enter(register::read() | register::FLUSH)
    }

    pub(super) fn current() -> u64 {
        register::read()
    }

    /// `mode` comes from `current`.
    pub(super) fn enter(mode: u64) -> Self {
        let earlier = register::read();
        register::write(mode);
        Self { earlier, _not_send: PhantomData }
    }
}

impl Drop for FloatMode {
    fn drop(&mut self) {
        register::write(self.earlier);
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    /// MXCSR's flush-to-zero and denormals-are-zero bits.
    pub const FLUSH: u64 = 0x8040;

    pub fn read() -> u64 {
        let mut mode = 0u32;
        // SAFETY: writes four bytes to a local variable.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut mode, options(nostack, preserves_flags)) };
        mode.into()
    }

    pub fn write(mode: u64) {
        let mode = mode as u32;
        // SAFETY: the value was read from this register, with at most FLUSH added, so no reserved bit is set.
        // The compiler assumes the default mode, so it may fold a denormal that the processor would flush. That can
        // only change numbers: no index or length that unsafe code trusts is computed from a float in this mode.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const mode, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    /// FPCR's flush-to-zero bit.
    pub const FLUSH: u64 = 1 << 24;

    pub fn read() -> u64 {
        let mode;
        // SAFETY: reads a register that is open to user code.
        unsafe { asm!("mrs {}, fpcr", out(reg) mode, options(nostack, preserves_flags)) };
        mode
    }

    pub fn write(mode: u64) {
        // SAFETY: the value was read from this register, with at most FLUSH added, so no reserved bit is set.
        // The compiler assumes the default mode, so it may fold a denormal that the processor would flush. That can
        // only change numbers: no index or length that unsafe code trusts is computed from a float in this mode.
        unsafe { asm!("msr fpcr, {}", in(reg) mode, options(nostack, preserves_flags)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub const FLUSH: u64 = 0;

    pub fn read() -> u64 {
        0
    }

    pub fn write(_mode: u64) {}
}
