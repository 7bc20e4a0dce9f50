//! The vector instructions that this processor has, found at run time.
#![allow(unsafe_code)]

use std::sync::LazyLock;

/// Which kernels to run.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Cpu {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

/// Proof that this processor has AVX2, and BMI's shifts and bit counts.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Avx2(());

/// Proof that it has those, and AVX-512 for every size of lane and vector.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Avx512(());

impl Cpu {
    /// The kernels that this processor can run, from the slowest to the fastest.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let vectors = {
            use std::arch::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt");
            let avx512 = avx2 && has!("avx512f") && has!("avx512bw") && has!("avx512vl");
            [avx2.then_some(Self::Avx2(Avx2(()))), avx512.then_some(Self::Avx512(Avx512(())))]
        };
        #[cfg(not(target_arch = "x86_64"))]
        let vectors: [Option<Self>; 0] = [];
        std::iter::once(Self::Portable).chain(vectors.into_iter().flatten())
    }

    pub(crate) fn fastest() -> Self {
        static FASTEST: LazyLock<Cpu> = LazyLock::new(|| Cpu::available().last().unwrap_or(Cpu::Portable));
        *FASTEST
    }

    /// Runs portable code, compiled for this processor. The closure must be `#[inline(always)]`. It is given `self`
    /// as a constant, so the kernels that it picks by that are inlined too.
    #[inline(always)]
    pub(crate) fn run<T>(self, work: impl FnOnce(Self) -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(proof: Avx2, work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu::Avx2(proof))
        }
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt,avx512f,avx512bw,avx512vl")]
        fn with_avx512<T>(proof: Avx512, work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu::Avx512(proof))
        }
        #[inline(never)]
        fn portable<T>(work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu::Portable)
        }
        match self {
            Self::Portable => portable(work),
            // SAFETY: the proof is made only where these instructions were detected.
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(proof) => unsafe { with_avx2(proof, work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(proof) => unsafe { with_avx512(proof, work) },
        }
    }
}
