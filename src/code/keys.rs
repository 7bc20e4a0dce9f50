//! Keys: the small integers that stand for states.

/// A state's position among its column's labels.
pub(crate) type Key = u16;

/// The most states that a column can have, counting NULL as one.
pub(crate) const MAX_STATES: usize = 1 << Key::BITS;

/// Where a scan puts its keys. Columns of at most 256 states may ask for bytes.
pub(crate) enum KeysMut<'a> {
    Narrow(&'a mut [u8]),
    Wide(&'a mut [u16]),
}

impl KeysMut<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Narrow(keys) => keys.len(),
            Self::Wide(keys) => keys.len(),
        }
    }

    /// Writes `keys` from position `start` on.
    #[inline(always)]
    pub(crate) fn copy_in<K: KeyWidth>(&mut self, start: usize, keys: &[K]) {
        fn convert<From: KeyWidth, To: KeyWidth>(from: &[From], to: &mut [To]) {
            to[..from.len()].iter_mut().zip(from).for_each(|(to, &from)| *to = To::from_key(from.into()));
        }
        match self {
            Self::Narrow(own) => convert(keys, &mut own[start..]),
            Self::Wide(own) => convert(keys, &mut own[start..]),
        }
    }
}

/// An integer type that scans can write keys as.
pub(crate) trait KeyWidth: Copy + Default + Ord + Into<Key> + 'static {
    /// Converts a key that fits.
    fn from_key(key: Key) -> Self;

    fn wrap(keys: &mut [Self]) -> KeysMut<'_>;

    /// The keys, if they are of this type.
    fn unwrap<'a>(keys: &'a mut KeysMut<'_>) -> Option<&'a mut [Self]>;

    /// The keys, if they are bytes.
    fn as_bytes(keys: &[Self]) -> Option<&[u8]>;
}

impl KeyWidth for u8 {
    #[inline(always)]
    fn from_key(key: Key) -> Self {
        key as u8
    }

    fn wrap(keys: &mut [Self]) -> KeysMut<'_> {
        KeysMut::Narrow(keys)
    }

    fn unwrap<'a>(keys: &'a mut KeysMut<'_>) -> Option<&'a mut [Self]> {
        if let KeysMut::Narrow(keys) = keys { Some(keys) } else { None }
    }

    fn as_bytes(keys: &[Self]) -> Option<&[u8]> {
        Some(keys)
    }
}

impl KeyWidth for u16 {
    #[inline(always)]
    fn from_key(key: Key) -> Self {
        key
    }

    fn wrap(keys: &mut [Self]) -> KeysMut<'_> {
        KeysMut::Wide(keys)
    }

    fn unwrap<'a>(keys: &'a mut KeysMut<'_>) -> Option<&'a mut [Self]> {
        if let KeysMut::Wide(keys) = keys { Some(keys) } else { None }
    }

    fn as_bytes(_: &[Self]) -> Option<&[u8]> {
        None
    }
}

/// One more than the largest key, or 0 if there are none.
pub(crate) fn states_in(keys: &[Key]) -> usize {
    // Flipping the top bit lets this vectorise with the signed maximum, which is all that SSE2 has.
    let largest = keys.iter().fold(i16::MIN, |largest, &key| largest.max((key ^ 0x8000) as i16));
    usize::from(largest as Key ^ 0x8000) + usize::from(!keys.is_empty())
}
