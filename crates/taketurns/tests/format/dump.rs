//! A sparse file as text: its length, then each row that is not all zeros, after its offset.

use std::fmt::Write;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

const ROW: usize = 32;

pub fn dump(path: &Path) -> String {
    let bytes = std::fs::read(path).unwrap();
    let mut text = format!("{:x}\n", bytes.len());
    for (index, row) in bytes.chunks(ROW).enumerate() {
        if row.iter().any(|&byte| byte != 0) {
            write!(text, "{:06x} ", index * ROW).unwrap();
            row.iter()
                .for_each(|byte| write!(text, "{byte:02x}").unwrap());
            text.push('\n');
        }
    }
    text
}

pub fn restore(text: &str, path: &Path) {
    let hex = |digits: &str| u64::from_str_radix(digits, 16).unwrap();
    let (file, mut lines) = (File::create_new(path).unwrap(), text.lines());
    file.set_len(hex(lines.next().unwrap())).unwrap();
    for line in lines {
        let (offset, row) = line.split_once(' ').unwrap();
        let byte = |at: usize| hex(&row[at..at + 2]) as u8;
        let bytes: Vec<_> = (0..row.len()).step_by(2).map(byte).collect();
        file.write_all_at(&bytes, hex(offset)).unwrap();
    }
}
