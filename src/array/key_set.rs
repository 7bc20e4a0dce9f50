//! Tests many keys at once: against a set, a range or their neighbours.
#![allow(unsafe_code)]

use arrow::buffer::BooleanBuffer;

use crate::code::{Cpu, Key, KeyWidth};

#[derive(Clone, Debug)]
pub(crate) struct KeySet {
    members: KeyMembers,
    /// Key `k` below 256 is bit `k / 16 % 8` of `nibbles[k / 128][k % 16]`, which a byte shuffle can look up.
    nibbles: [[u8; 16]; 2],
}

#[derive(Clone, Debug)]
enum KeyMembers {
    /// One key, or all others. A comparison vectorises for keys of any width.
    One {
        key: Key,
        is_member: bool,
    },
    Listed(Vec<bool>),
}

impl KeySet {
    /// Takes whether each key is in the set. No later key may be tested.
    pub(crate) fn new(members: &[bool]) -> Self {
        let lone = |is_member: bool| {
            let mut keys = (0..=Key::MAX).zip(members).filter(|(_, own)| **own == is_member);
            keys.next().filter(|_| keys.next().is_none()).map(|(key, _)| KeyMembers::One { key, is_member })
        };
        Self::of(lone(true).or_else(|| lone(false)).unwrap_or_else(|| KeyMembers::Listed(members.to_vec())))
    }

    pub(crate) fn all_but(key: Key) -> Self {
        Self::of(KeyMembers::One { key, is_member: false })
    }

    fn of(members: KeyMembers) -> Self {
        let mut set = Self { members, nibbles: [[0; 16]; 2] };
        for key in 0..256 {
            set.nibbles[key / 128][key % 16] |= u8::from(set.contains(key as Key)) << (key / 16 % 8);
        }
        set
    }

    #[inline(always)]
    pub(crate) fn contains(&self, key: Key) -> bool {
        match &self.members {
            KeyMembers::One { key: own, is_member } => (key == *own) == *is_member,
            KeyMembers::Listed(members) => members.get(usize::from(key)) == Some(&true),
        }
    }

    /// Whether each of some keys is in the set.
    pub(crate) fn test<K: KeyWidth>(&self, keys: &[K]) -> BooleanBuffer {
        self.test_on(Cpu::fastest(), keys)
    }

    fn test_on<K: KeyWidth>(&self, cpu: Cpu, keys: &[K]) -> BooleanBuffer {
        let mut words = Vec::with_capacity(keys.len().div_ceil(64));
        #[cfg(target_arch = "x86_64")]
        if let (Cpu::Avx2(_) | Cpu::Avx512(_), Some(bytes)) = (cpu, K::as_bytes(keys)) {
            // SAFETY: either proof says that the processor has AVX2.
            unsafe { shuffle(&self.nibbles, bytes, &mut words) };
        }
        let rest = &keys[64 * words.len()..];
        cpu.run(
            #[inline(always)]
            |_| match self.members {
                KeyMembers::One { key: own, is_member } => {
                    pack(rest, |key| (key == own) == is_member, &mut words)
                }
                KeyMembers::Listed(_) => pack(rest, |key| self.contains(key), &mut words),
            },
        );
        BooleanBuffer::new(words.into(), 0, keys.len())
    }
}

/// Appends a word for each 64 keys, and one for the rest.
#[inline(always)]
fn pack<K: KeyWidth>(keys: &[K], test: impl Fn(Key) -> bool, words: &mut Vec<u64>) {
    for keys in keys.chunks(64) {
        let mut flags = [0u8; 64];
        flags.iter_mut().zip(keys).for_each(|(flag, &key)| *flag = test(key.into()).into());
        words.push(word_of(&flags).to_le());
    }
}

/// A bit for each flag, which is 0 or 1.
#[inline(always)]
fn word_of(flags: &[u8; 64]) -> u64 {
    // The multiplication moves the low bit of each of eight bytes into the top byte.
    let gather = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rfold(0, |word, flags| word << 8 | gather(flags))
}

/// Marks the first key, and each that differs from the one before it.
pub(super) fn changes<K: KeyWidth>(keys: &[K]) -> BooleanBuffer {
    let mut words = Vec::with_capacity(keys.len() / 64 + 1);
    let mut carry = 1;
    // Each word marks the keys that differ from the next, and moves up by one.
    let mut push = |word: u64| words.push((word << 1 | std::mem::replace(&mut carry, word >> 63)).to_le());
    let later = keys.get(1..).unwrap_or_default();
    let (whole, rest) = later.as_chunks::<64>();
    Cpu::fastest().run(
        #[inline(always)]
        |cpu| {
            for (own, next) in keys.as_chunks().0.iter().zip(whole) {
                push(mask_of(cpu, own, next, |own, next| own != next));
            }
        },
    );
    push(
        keys[64 * whole.len()..]
            .iter()
            .zip(rest)
            .rfold(0, |word, (own, next)| word << 1 | u64::from(own != next)),
    );
    BooleanBuffer::new(words.into(), 0, keys.len())
}

/// Whether each value is from `least` to `most`.
#[cfg(any(test, feature = "datafusion"))]
pub(crate) fn within(values: &[i64], least: i64, most: i64) -> BooleanBuffer {
    let (whole, rest) = values.as_chunks();
    let mut words = Vec::with_capacity(values.len() / 64 + 1);
    let test = |value: i64| (least <= value) & (value <= most);
    Cpu::fastest().run(
        #[inline(always)]
        |cpu| {
            for values in whole {
                words.push(mask_of(cpu, values, values, |value, _| test(value)).to_le());
            }
        },
    );
    words.push(rest.iter().rfold(0, |word, &value| word << 1 | u64::from(test(value))).to_le());
    BooleanBuffer::new(words.into(), 0, values.len())
}

/// A bit for each place where two lists pass a test.
#[inline(always)]
fn mask_of<T: Copy>(cpu: Cpu, a: &[T; 64], b: &[T; 64], test: impl Fn(T, T) -> bool) -> u64 {
    let mut flags = [0u8; 64];
    for at in 0..64 {
        flags[at] = test(a[at], b[at]).into();
    }
    match cpu {
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx2(_) | Cpu::Avx512(_) => {
            use std::arch::x86_64::*;
            let mut word = 0;
            for (half, shift) in flags.as_chunks::<32>().0.iter().zip([0, 32]) {
                // SAFETY: either proof says that the processor has AVX2, and `half` is as long as a vector.
                let bits = unsafe {
                    _mm256_movemask_epi8(_mm256_slli_epi16::<7>(_mm256_loadu_si256(half.as_ptr().cast())))
                };
                word |= u64::from(bits.cast_unsigned()) << shift;
            }
            word
        }
        _ => word_of(&flags),
    }
}

/// Appends a word for each 64 keys, and leaves the rest.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn shuffle(nibbles: &[[u8; 16]; 2], keys: &[u8], words: &mut Vec<u64>) {
    use std::arch::x86_64::*;

    // SAFETY: each table is as long as half a vector.
    let table =
        |table: &[u8; 16]| _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(table.as_ptr().cast()) });
    let (low, high) = (table(&nibbles[0]), table(&nibbles[1]));
    let bits = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
    let test = |keys: &[u8; 32]| {
        // SAFETY: `keys` is as long as a vector.
        let keys = unsafe { _mm256_loadu_si256(keys.as_ptr().cast()) };
        // A shuffle gives 0 for an index whose top bit is set, which picks between the tables.
        let flipped = _mm256_xor_si256(keys, _mm256_set1_epi8(i8::MIN));
        let row = _mm256_or_si256(_mm256_shuffle_epi8(low, keys), _mm256_shuffle_epi8(high, flipped));
        let bit =
            _mm256_shuffle_epi8(bits, _mm256_and_si256(_mm256_srli_epi16::<4>(keys), _mm256_set1_epi8(7)));
        u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(row, bit), bit)).cast_unsigned())
    };
    for [first, second] in keys.as_chunks().0.as_chunks().0 {
        words.push(test(first) | test(second) << 32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_finds_the_changes_and_the_values_in_a_range() {
        let mut rng = fastrand::Rng::with_seed(2);
        for len in 0..300 {
            let keys = Vec::from_iter((0..len).map(|_| rng.u16(..2) << rng.u8(..9)));
            assert!(changes(&keys).iter().eq((0..len).map(|at| at == 0 || keys[at] != keys[at - 1])));
            let values = Vec::from_iter(keys.iter().map(|&key| i64::from(key) - 9));
            assert!(within(&values, -7, 23).iter().eq(values.iter().map(|value| (-7..=23).contains(value))));
            if let [a, b, ..] = keys.as_chunks().0 {
                let expected: u64 = (0..64).map(|at| u64::from(a[at] != b[at]) << at).sum();
                assert!(Cpu::available().all(|cpu| mask_of(cpu, a, b, |a, b| a != b) == expected));
            }
        }
    }

    #[test]
    fn every_kernel_finds_the_members() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..200 {
            let states = rng.u16(1..=[256, 999][round % 2]);
            let share = rng.choice([0.004, 0.5, 0.996]).unwrap();
            let members = Vec::from_iter((0..states).map(|_| rng.f32() < share));
            let keys = Vec::from_iter((0..rng.usize(..400)).map(|_| rng.u16(..states)));
            let expected = BooleanBuffer::from_iter(keys.iter().map(|&key| members[usize::from(key)]));
            let set = KeySet::new(&members);
            let bytes = Vec::from_iter(keys.iter().map(|&key| key as u8));
            for cpu in Cpu::available() {
                assert_eq!(set.test_on(cpu, &keys), expected);
                assert!(states > 256 || set.test_on(cpu, &bytes) == expected);
            }
        }
    }
}
