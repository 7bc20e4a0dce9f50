//! Division by a constant, done by multiplying with its reciprocal.

/// A divisor and `⌊(2^128 − 1) / divisor⌋`.
///
/// The reciprocal is rounded down, so a quotient estimated from it is exact or one too small, and one
/// comparison corrects it. Its upper word is the same reciprocal for 64-bit dividends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Divisor {
    value: u64,
    high: u64,
    low: u64,
}

impl Divisor {
    pub(crate) fn new(value: u64) -> Self {
        let reciprocal = u128::MAX / u128::from(value);
        Self { value, high: (reciprocal >> 64) as u64, low: reciprocal as u64 }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.value
    }

    #[inline(always)]
    pub(crate) fn div_rem(&self, dividend: u64) -> (u64, u64) {
        div_rem_by(dividend, self.value, self.high)
    }

    #[inline(always)]
    pub(crate) fn div_rem_wide(&self, dividend: u128) -> (u128, u64) {
        let high = (dividend >> 64) as u64;
        let low = dividend as u64;
        if high == 0 {
            let (quotient, rest) = self.div_rem(low);
            return (quotient.into(), rest);
        }
        let first = product(high, self.low) + (product(low, self.low) >> 64);
        let second = product(low, self.high) + u128::from(first as u64);
        let quotient = product(high, self.high) + (first >> 64) + (second >> 64);
        let rest = dividend - quotient * u128::from(self.value);
        let short = rest >= self.value.into();
        (quotient + u128::from(short), (rest as u64).wrapping_sub(self.value * u64::from(short)))
    }
}

/// [`Divisor::div_rem`], for tables that keep each divisor and its `⌊(2^64 − 1) / divisor⌋` apart.
#[inline(always)]
pub(crate) fn div_rem_by(dividend: u64, divisor: u64, reciprocal: u64) -> (u64, u64) {
    let quotient = (product(dividend, reciprocal) >> 64) as u64;
    let rest = dividend - quotient * divisor;
    let short = rest >= divisor;
    (quotient + u64::from(short), std::hint::select_unpredictable(short, rest.wrapping_sub(divisor), rest))
}

#[inline(always)]
fn product(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_hardware_division() {
        let mut rng = fastrand::Rng::with_seed(3);
        let random = (0..2000).map(|_| (rng.u64(..) >> rng.u32(..64)).max(1)).collect::<Vec<_>>();
        for value in random.into_iter().chain([1, 2, 3, 1 << 32, 1 << 63, u64::MAX]) {
            let divisor = Divisor::new(value);
            let wide = u128::from(value);
            let any = rng.u128(..) >> rng.u32(..128);
            let multiple = any / wide * wide;
            for dividend in [0, any, multiple, multiple.saturating_sub(1), u64::MAX.into(), u128::MAX] {
                assert_eq!(divisor.div_rem_wide(dividend), (dividend / wide, (dividend % wide) as u64));
            }
        }
    }
}
