//! Edits to an authentic message.
//!
//! Keys are new in each process, so a stored message would be refused at its first check. A stored
//! list of edits reaches the same place every time.

/// The size of one edit: what to do, two bytes of where, and an operand.
pub const EDIT_BYTES: usize = 4;

/// A copy of `original` with each edit in `script` made to it.
pub fn edited(original: &[u8], script: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for &[action, high, low, operand] in script.as_chunks::<EDIT_BYTES>().0 {
        // Three more bits of position come from the action, for goods of several chunks.
        let position = u32::from_be_bytes([0, action >> 5, high, low]) as usize;
        let at = position % (bytes.len() + 1);
        let run = at..bytes.len().min(at + usize::from(operand % 16) + 1);
        match (action % 8, bytes.get_mut(at)) {
            (0 | 1, Some(byte)) => *byte ^= 1 << (operand % 8),
            (2 | 3, Some(byte)) => *byte = operand,
            (4, _) => _ = bytes.drain(run),
            (5, _) => _ = bytes.splice(at..at, bytes[run].to_vec()),
            (6, _) => bytes.truncate(at),
            _ => bytes.insert(at, operand),
        }
    }
    bytes
}

/// A seed for each of `count` messages: its number, and no edit.
pub fn unedited(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| vec![number as u8]).collect()
}

/// The case that the first byte picks, and the rest of the input.
pub fn pick<'a, T>(cases: &'a [T], input: &'a [u8]) -> (&'a T, &'a [u8]) {
    let (number, rest) = input.split_first().unwrap_or((&0, &[]));
    (&cases[usize::from(*number) % cases.len()], rest)
}
