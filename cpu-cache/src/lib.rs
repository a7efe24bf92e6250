//! Prefetching and a fast comparison, for the path that every reading takes. There, waiting for memory costs more than the work.

/// Starts loading a value into the processor's cache. It changes no result.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    const LINE_BYTES: usize = 64;
    let (start, size) = (std::ptr::from_ref(value).cast::<u8>(), size_of_val(value));
    for line in 0..size.div_ceil(LINE_BYTES) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(line * LINE_BYTES));
    }
    if size > align_of_val(value) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(size - 1));
    }
}

/// Equality for names, which are too short to be worth the call to `memcmp` that `==` makes.
#[inline(always)]
pub fn same_name(one: &[u8], other: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    match one.len() {
        length if length != other.len() => false,
        4..8 => same_ends::<4>(one, other),
        8..=16 => same_ends::<8>(one, other),
        _ => one == other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_differ_wherever_a_byte_does() {
        for length in 0..20 {
            let name = vec![b'a'; length];
            assert!(same_name(&name, &name.clone()) && !same_name(&name, &vec![b'a'; length + 1]));
            for at in 0..length {
                let mut other = name.clone();
                other[at] = b'b';
                assert!(!same_name(&name, &other), "byte {at} of {length}");
            }
        }
    }
}
